"""Writing a result, and telling the user about it."""

import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from bayesmort.cli.groups import Output
from bayesmort.notes import Code, code_of

if TYPE_CHECKING:
    import pandas as pd

    from bayesmort.projection import Projection

_MOST_ROWS = 24
SaveFit = Callable[[Path], object] | None
Tables = Mapping[str, Any] | None


def print_table(table: "pd.DataFrame") -> None:
    print(table.head(_MOST_ROWS).to_string(index=False, float_format="{:.3f}".format, na_rep=""))
    if len(table) > _MOST_ROWS:
        print(f"... and {len(table) - _MOST_ROWS} more rows in the files.")


def written(
    result: Any, output: Output, save_fit: SaveFit = None, more: Tables = None
) -> dict[str, "pd.DataFrame"]:
    from bayesmort.output.results import write_files
    from bayesmort.runtime.progress import task
    from bayesmort.storage.atomic import result_folder
    from bayesmort.storage.csv import write_csv
    from bayesmort.storage.netcdf import FIT

    with task("Writing"), result_folder(output.out, output.force) as staging:
        if save_fit:
            save_fit(staging / FIT.file)
        for name, table in (more or {}).items():
            write_csv(table, staging / f"{name}.csv")
        return write_files(result, staging)


def conclude(
    notes: Sequence[str], verdict: str, sound: bool, output: Output, page: str = "report.html"
) -> None:
    """Print the notes and the verdict. Warnings are printed even when quiet."""
    out, quiet = output.out, output.quiet
    for note in notes:
        if code_of(note) in (Code.WARNING, Code.NOT_REPRODUCED):
            print(note, file=sys.stderr)
        elif not quiet:
            print(f"Note: {note}")
    if not quiet:
        print(f"{verdict}\nWritten to {out}. Open {out / page}.".strip())
    elif not sound:
        print(verdict, file=sys.stderr)
    if not sound:
        raise typer.Exit(3)


def finish(
    projection: "Projection",
    output: Output,
    complete: bool = True,
    save_fit: SaveFit = None,
    shown: Sequence[str] = (),
    more: Tables = None,
) -> None:
    from bayesmort.output.reports.projection import headline

    summary = written(projection, output, save_fit, more)["summary"]
    if shown:
        summary = summary[
            summary["population"].isin(shown)
            & (summary["sex"] == projection.trajectories["sex"][-1].item())
        ]
    if not output.quiet:
        print_table(
            headline(projection, summary, 4 if len(shown or projection.populations) < 4 else 2)
        )
    convergence = projection.convergence
    conclude(projection.notes, convergence.verdict, convergence.converged and complete, output)
