"""Statistics Canada: a table as displayed, and the entire table for loading into a database."""

import re
from dataclasses import replace

from bayesmort.data.calendar import MID_YEAR
from bayesmort.data.labels import plain
from bayesmort.data.publishers.signatures import (
    heading_with,
    named_roles,
    opening,
    rewritten,
    split_footer,
)
from bayesmort.data.tables.cells import Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import Column, read_label

PUBLISHER = "Statistics Canada"
_ROLES = {"characteristics": "indicator", "element": "indicator", "scalarid": "power"}
_MARKS = {"F": ""}  # too unreliable to publish
# Tables whose figures are named nowhere in the entire-table file.
_TABLES = {"17100005": Column("population", date=MID_YEAR)}
_FOOTNOTES = re.compile(r"(?<=[a-z)+])( \(map\))?( \d\d?)*$")


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    if heading := heading_with(sheet, "refdate", "geo", "scalarid", "value"):
        label = _TABLES.get(sheet.file_name[:8], Column())
        roles = named_roles(heading, _ROLES)
        facts = Facts(PUBLISHER, label, roles, indicator=_indicator, marks=_MARKS)
        return read_sheet(sheet, options, facts)
    if not re.search(r"table: \d\d-\d\d-\d{4}", opening(sheet)):
        return None
    sheet = rewritten(split_footer(sheet, "(Footnotes|Symbol legend|How to cite):")[0], _bare)
    # The preamble's "Geography: ..." lists the kinds of place, not the one shown.
    rows = [[] if row and row[0].startswith("Geography: ") else row for row in sheet.rows]
    roles = {cell: "indicator" for row in rows[:20] for cell in row[:3] if plain(cell) in _ROLES}
    facts = Facts(PUBLISHER, roles=roles, indicator=_indicator, marks=_MARKS, decimal=".")
    return read_sheet(replace(sheet, rows=rows), options, facts)


def _bare(cell: str) -> str:
    """Without the numbers of its footnotes: 'Age group 3 6', but not 'Under 15'."""
    return cell if read_label(cell) else _FOOTNOTES.sub("", cell)


def _indicator(name: str) -> Column | None:
    label = read_label(name)
    if label and label.quantity == "asfr":
        return replace(label, sex=None, scale=label.scale or 1e-3)
    if label and label.quantity == "tfr":
        return replace(label, sex=None)
    return label
