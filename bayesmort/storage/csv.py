"""CSV that a spreadsheet opens safely."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import IO

import pandas as pd

# Some spreadsheets also start a cell after a semicolon, a tab or a line break.
_BEFORE_FORMULA = re.compile(r"^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@＝＋－＠])")


def write_csv(
    table: pd.DataFrame, target: Path | IO[str], header: bool = True, verbatim: Collection[str] = ()
) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe.

    `verbatim` names the columns whose text is ours, and is fixed by another program's format.
    """
    table = table.rename(columns=_harmless)
    for name in table:
        if table[name].dtype.kind == "O" and name not in verbatim:
            changed = {c: safe for c in table[name].unique() if (safe := _harmless(c)) is not c}
            table[name] = table[name].astype(object).replace(changed) if changed else table[name]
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


def _harmless(cell: object) -> object:
    if isinstance(cell, str) and _BEFORE_FORMULA.search(cell):
        return _BEFORE_FORMULA.sub("'", cell)
    return cell
