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
    table.to_csv(
        target,
        index=False,
        header=header,
        float_format="%.10g",
        encoding="utf-8",
        lineterminator="\n",
    )
