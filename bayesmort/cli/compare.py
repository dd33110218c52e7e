from pathlib import Path
from typing import Annotated

from typer import Argument

import bayesmort as bm
from bayesmort.cli import options as o
from bayesmort.cli.groups import Output
from bayesmort.cli.printing import conclude, print_table, written
from bayesmort.errors import InputError


def run(
    *,
    results: Annotated[
        list[Path], Argument(metavar="DIR...", help="Results of one kind, the baseline first.")
    ],
    populations: o.Populations = None,
    output: Output,
) -> None:
    """Set scenarios side by side, with an interval for each difference from the first."""
    output.check()
    if (output.out / "projection.nc").exists():
        raise InputError(
            f"{output.out} holds a projection, which this would replace. Choose another."
        )
    names = [path.resolve().name for path in results]
    names = names if len(set(names)) == len(names) else [str(path) for path in results]
    chosen = {"population": populations} if populations else {}
    result = bm.compare({n: bm.load(p).sel(**chosen) for n, p in zip(names, results, strict=True)})
    table = written(result, output)["differences"]
    if not output.quiet:
        last = (table["quantity"] == result.quantities[0]) & (table["year"] == table["year"].max())
        print(f"Differences from {names[0]}:")
        print_table(table[last].dropna(axis=1, how="all"))
    conclude(result.notes, result.convergence.verdict, result.convergence.converged, output)
