"""The OECD and other .Stat sites: SDMX-CSV, and the older export with a code beside each label."""

import re
from dataclasses import replace

from bayesmort.data.calendar import MID_YEAR
from bayesmort.data.labels import squashed
from bayesmort.data.publishers.signatures import (
    heading_with,
    named_roles,
    opening,
    rewritten,
    vocabulary,
    with_aggregates,
)
from bayesmort.data.tables.cells import Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import Column

_HEADINGS = ("value", "flagcodes"), ("obsvalue", "timeperiod"), ("sexabs", "value")
_ROLES = {
    "powercodecode": "power",
    "unitmult": "power",
    "powercode": "",
    "referenceperiod": "",
    "observationvalue": "",
}
_INDICATORS = vocabulary(
    {
        "pop": Column("population"),
        "fertility rates?": Column("any_rate"),
        "lfexp": Column("life_expectancy"),
    }
)
_POPULATION_AGE = re.compile(r"(?i)population\s\(hist&proj\)\s+")
_AGGREGATE = re.compile(r"oecd.*|world|g\d+.*|eu ?\d\d.*|european union.*|euro area.*|wld|w")


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    top = next(filter(any, sheet.rows[:20]), [""])
    if any(cell.startswith("TIME_PERIOD: ") for cell in top):
        sheet = _labels_only(sheet, top)
    if not (heading := next(filter(None, (heading_with(sheet, *each) for each in _HEADINGS)), [])):
        return None
    roles = named_roles(heading, _ROLES)
    notes, label = list[str](), Column()
    if heading[0] == "MEASURE" and "TIME" in heading:
        roles |= {"MEASURE": "", heading[1]: "indicator"}  # a label beats its code
    if re.search(r"resident population.*\d-q\d", opening(sheet, 3)):
        sheet = _at_mid_year(sheet, notes)
    if _POPULATION_AGE.search(opening(sheet)):
        sheet = rewritten(sheet, lambda cell: _POPULATION_AGE.sub("", cell))
        label = Column("population", date=MID_YEAR)
        notes.append("The OECD does not mark where this table's history gives way to projections.")
    table = read_sheet(sheet, options, Facts(".Stat or SDMX", label, roles, indicator=_INDICATORS))
    table.notes += notes
    return with_aggregates(table, _AGGREGATE)


def _at_mid_year(sheet: Sheet, notes: list[str]) -> Sheet:
    """The ABS counts on each quarter's last day."""
    rows = [[] if re.search(r"\d-Q[134]", " ".join(row)) else row for row in sheet.rows]
    if sum(map(any, rows)) < 2:
        return sheet
    notes += ["Only the counts of the June quarters were read."] * (rows != sheet.rows)
    return rewritten(replace(sheet, rows=rows), lambda c: re.sub(r"(?<=^\d{4})-Q2$", "-06-30", c))


def _labels_only(sheet: Sheet, heading: list[str]) -> Sheet:
    """Of `SEX: Sex` keep the code, of `1: Males` the label, and of `3: Thousands` the power."""
    powers = [at for at, cell in enumerate(heading) if squashed(cell).startswith("unitmult")]
    for at in powers:
        sheet = rewritten(sheet, lambda cell: cell.split(": ")[0], slice(at, at + 1))
    names = {cell: cell.split(": ")[0] for cell in heading}
    return rewritten(sheet, lambda cell: names.get(cell) or cell.split(": ", 1)[-1])
