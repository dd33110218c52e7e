from dataclasses import dataclass
from pathlib import Path

from bayesmort.cli import options as o
from bayesmort.cli.groups import Output
from bayesmort.cli.printing import conclude, print_table


@dataclass(frozen=True)
class DemoOutput(Output):
    out: o.Out = Path("demo")


def run(*, output: DemoOutput, draws: o.Draws = 500, seed: o.Seed = 1) -> None:
    """Project Japan's mortality, fertility and population to 2100, from bundled figures."""
    from bayesmort.output.demo import Demo
    from bayesmort.output.reports.demo import write_demo
    from bayesmort.runtime.progress import task
    from bayesmort.storage.atomic import result_folder

    output.check()
    with output.progress():
        demo = Demo.made(draws, seed)
        with task("Writing"), result_folder(output.out, output.force) as staging:
            tables = write_demo(demo, staging)
    for table in () if output.quiet else tables:
        print_table(table)
        print()
    notes = [
        "The figures are the UN's (World Population Prospects), in their coarse bundled form.",
        "The files without a prefix are the MCMC fit of k, S and g to the indices of Ishii (2014).",
    ]
    conclude(notes, demo.convergence.verdict, demo.convergence.converged, output, "index.html")
