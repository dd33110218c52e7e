from pathlib import Path
from typing import Annotated

from typer import Option

from bayesmort.cli import options as o
from bayesmort.cli.printing import conclude, print_table
from bayesmort.runtime.progress import show_progress


def run(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the result.")] = Path("demo"),
    draws: o.Draws = 2000,
    seed: o.Seed = 1,
    quiet: o.Quiet = False,
    force: o.Force = False,
) -> None:
    """Project Japan from bundled figures: women's e0, the TFR, and the number of women."""
    from bayesmort.output.plots import plot_fan
    from bayesmort.output.report import headline
    from bayesmort.output.results import write_files
    from bayesmort.population.demo import demo_projections
    from bayesmort.projection.verdict import worst_of
    from bayesmort.runtime.progress import task
    from bayesmort.storage.atomic import check_folder, result_folder

    check_folder(out, force)
    with show_progress(not quiet):
        projections = demo_projections(draws, seed)
        with task("Writing"), result_folder(out, force) as staging:
            prefixes = ["", "fertility_", "population_"]
            tables = [
                write_files(each, staging, prefix)
                for each, prefix in zip(projections, prefixes, strict=True)
            ]
            plot_fan(projections[0]).savefig(staging / "e0.png", dpi=150)
    for projection, own in zip(projections, tables, strict=True):
        if not quiet:
            print_table(headline(projection, own["summary"]))
            print()
    notes = [
        "Mortality is from Ishii (2014); fertility and population are from the UN's World "
        "Population Prospects.",
        "The base is the UN's mid-year count of 2020, taken as that of 1 January, and there is "
        "no migration.",
        "See also e0.png, fertility_report.html and population_report.html.",
    ]
    convergence = worst_of(each.convergence.of(each.kind) for each in projections[:2])
    conclude(notes, convergence.verdict, convergence.converged, out, quiet)
