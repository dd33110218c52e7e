from pathlib import Path
from typing import Annotated

from typer import Argument

import bayesmort as bm
from bayesmort.cli import options as o
from bayesmort.cli.groups import Reading, Without
from bayesmort.runtime.display import as_text


def run(
    *,
    file: Annotated[Path, Argument(help="A data file or a projection.nc.")],
    reading: Annotated[Reading, Without("name")],
    date: o.Date = None,
) -> None:
    """Say what a file was understood to hold."""
    from bayesmort.data.tables.cells import is_netcdf

    if is_netcdf(file) or (file / "projection.nc").exists():
        print(bm.load(file))
        return
    from bayesmort.data.inspection import describe

    print(as_text(str(file), describe(file, date=date, **reading.options)))
