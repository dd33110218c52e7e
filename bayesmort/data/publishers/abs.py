"""The Australian Bureau of Statistics' time series workbooks, which have a column a series."""

import re
from dataclasses import replace

from bayesmort.data.publishers.signatures import heading_with
from bayesmort.data.tables.cells import Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet

# A count is dated by its month, and taken on that month's last day.
_LAST_DAYS = {"06": "30 June", "12": "31 December"}


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    if not (heading_with(sheet, "seriestype") and (ids := heading_with(sheet, "seriesid"))):
        return None
    names, units, end = sheet.rows[0], heading_with(sheet, "unit"), sheet.rows.index(ids)
    thousands = {"000": " (thousands)"}
    heading = [a.rstrip("; ") + thousands.get(b, "") for a, b in zip(names, units, strict=False)]
    rows = [[_dated(row[0]), *row[1:]] if row else [] for row in sheet.rows[end + 1 :]]
    sheet = replace(sheet, rows=[[]] * end + [["Year", *heading[1:]], *rows])
    return read_sheet(sheet, options, Facts("Australian Bureau of Statistics"))


def _dated(cell: str) -> str:
    month = re.match(r"(\d{4})-(06|12)-01", cell)
    return f"{_LAST_DAYS[month[2]]} {month[1]}" if month else cell[:7]
