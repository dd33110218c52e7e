from pathlib import Path
from typing import Annotated

from typer import Argument

from bayesmort.cli import options as o
from bayesmort.runtime.display import as_text


def run(
    file: Annotated[Path, Argument(help="A data file or a projection.nc.")],
    columns: o.Columns = None,
    quantity: o.Quantity = None,
    scale: o.Scale = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    date: o.Date = None,
) -> None:
    """Say what a file was understood to hold."""
    from bayesmort.data.tables.cells import is_netcdf

    if is_netcdf(file) or (file / "projection.nc").exists():
        from bayesmort.projection import load

        print(load(file))
        return
    from bayesmort.data.inspection import describe

    options = o.reading(columns, quantity, None, scale, decimal, encoding)
    print(as_text(str(file), describe(file, date=date, **options)))
