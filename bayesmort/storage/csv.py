"""CSV that a spreadsheet opens safely."""

from pathlib import Path
from typing import IO

import pandas as pd


def write_csv(table: pd.DataFrame, target: Path | IO[str], header: bool = True) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    table = table.copy()
    for name in {"population", "country_name", "model", "error", "group"} & set(table):
        text = table[name].astype(str)
        table[name] = text.mask(text.str.match(r"\s*[=+\-@]|[\t\r]"), "'" + text)
    for name in table.select_dtypes("float64"):
        # As `float_format` does, in a third of the time.
        cells = ["" if value != value else f"{value:.10g}" for value in table[name].tolist()]
        table[name] = pd.Series(cells, table.index, object)
    table.to_csv(
        target,
        index=False,
        header=header,
        float_format="%.10g",
        encoding="utf-8",
        lineterminator="\n",
    )
