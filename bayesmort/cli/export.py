import sys
import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import bayesmort as bm
from bayesmort.cli import options as o
from bayesmort.cli.groups import Output
from bayesmort.cli.steps import warn_ignored
from bayesmort.errors import InputError


def run(
    *,
    results: Annotated[
        list[Path], Argument(metavar="DIR...", help="A result, or one of each kind.")
    ],
    format: Annotated[str, Option(help="bayespop, bayestfr, csv, parquet or qx.")] = "bayespop",
    period: Annotated[
        int | None, Option(help="1 or 5 years, for bayespop. Default: that of the results.")
    ] = None,
    code: Annotated[
        int | None, Option(help="A LocID for a population that the UN has none for.")
    ] = None,
    quantiles: Annotated[
        list[float] | None, Option("--quantile", help="For qx, such as 0.005; may be repeated.")
    ] = None,
    populations: o.Populations = None,
    draws: Annotated[
        int | None, Option(min=1, help="Export only the first so many trajectories.")
    ] = None,
    output: Output,
) -> None:
    """Write trajectories for bayesPop, as tidy tables, or as tables of q."""
    if (output.out / "projection.nc").exists():
        raise InputError(
            f"{output.out} holds a projection, which an export would replace. Choose another "
            "folder."
        )
    if format in ("csv", "parquet", "qx"):
        warn_ignored(f"the format {format} has no location codes", code=code)
    chosen = {
        "draw": slice(draws and draws - 1),
        **({"population": populations} if populations else {}),
    }
    projections = [bm.load(path).sel(**chosen) for path in results]
    with warnings.catch_warnings(record=True) as caught:
        files = bm.export(
            projections,
            output.out,
            format,
            period=period,
            code=code,
            quantiles=quantiles or None,
            force=output.force,
        )
    for warning in caught:
        print(f"Warning: {warning.message}", file=sys.stderr)
    if not output.quiet:
        print("Written:", *files, sep="\n  ")
