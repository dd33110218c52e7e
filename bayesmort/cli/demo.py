from pathlib import Path
from typing import Annotated

from typer import Option

from bayesmort.cli import options as o
from bayesmort.cli.printing import conclude, print_table
from bayesmort.runtime.progress import show_progress


def run(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the result.")] = Path("demo"),
    draws: o.Draws = 500,
    seed: o.Seed = 1,
    quiet: o.Quiet = False,
    force: o.Force = False,
) -> None:
    """Project Japan's mortality, fertility and population to 2100, from bundled figures."""
    from bayesmort.output.reports.demo import write_demo
    from bayesmort.population.demo import Demo
    from bayesmort.runtime.progress import task
    from bayesmort.storage.atomic import check_folder, result_folder

    check_folder(out, force)
    with show_progress(not quiet):
        demo = Demo.made(draws, seed)
        with task("Writing"), result_folder(out, force) as staging:
            tables = write_demo(demo, staging)
    for table in () if quiet else tables:
        print_table(table)
        print()
    notes = [
        "The figures are the UN's (World Population Prospects), in their coarse bundled form.",
        "The files without a prefix are the MCMC fit of k, S and g to the indices of Ishii (2014).",
    ]
    conclude(notes, demo.convergence.verdict, demo.convergence.converged, out, quiet, "index.html")
