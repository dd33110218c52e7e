"""The workbooks of World Population Prospects, and CSV saved from them."""

import re
from dataclasses import replace

from bayesmort.data.calendar import MID_YEAR, NEW_YEAR
from bayesmort.data.publishers.signatures import heading_with, opening
from bayesmort.data.publishers.un.revisions import stated_revision
from bayesmort.data.tables.ages import as_group_starts
from bayesmort.data.tables.cells import Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import Column, unit_scale

_PLACE_NAMES = ("regionsubregioncountryorarea", "majorarearegioncountryorarea")
# What a file is about, by the words after "File POP/7-1:". Any other subject is not for us.
_SUBJECTS = {
    r"(total|annual|male|female| )*population (\(both|by|on|as of)(?!.*percent)": "population",
    r"total fertility": "tfr",
    r"(age-specific )?fertility rates by": "asfr",
    r"(male |female )?life expectancy( \(both.*\))? (at birth|at exact age x)": "life_expectancy",
    r"net number of migrants": "migration",
    r"net migration rate": "migration_rate",
    r"(male |female |total )?deaths( \(both.*\))? by": "deaths",
    r"births( \(both.*\))? by": "births",
}


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    heading = next(
        filter(None, (heading_with(sheet, name, within=30) for name in _PLACE_NAMES)), []
    )
    if not heading:
        return None
    at = sheet.rows.index(heading)
    # The row above groups the columns by topic, and their own headings say all.
    above = [[] if not any(row[:1]) and sum(map(bool, row)) > 1 else row for row in sheet.rows[:at]]
    sheet = replace(sheet, rows=above + sheet.rows[at:])
    title = opening(sheet, at)
    roles: dict[str, str | Column] = {
        cell: "population" for cell in heading if "country or area" in cell
    }
    roles |= {cell: "" for cell in heading if "1 January" in cell}  # the same people as on 1 July
    label = Column(date=NEW_YEAR if "1 january" in title and len(roles) == 1 else MID_YEAR)
    if file := re.search(r"file [\w/.-]+: ([^|]*)", title):
        subject = next(
            (what for words, what in _SUBJECTS.items() if re.match(words, file[1])), None
        )
        unit = re.search(r"\(([^)]*)\) *$", file[1])
        label = Column(
            subject or "derived_figures", scale=unit_scale(unit[1])[0] if unit else None
        ).over(label)
    table = read_sheet(
        sheet, options, Facts("UN World Population Prospects, workbook", label, roles)
    )
    table.revision = stated_revision(sheet.path, title)
    steps = table.figures["age"].dropna().unique()
    if len(steps) > 2 and max(steps) - min(steps) > 3 * (len(steps) - 1):
        table.figures = as_group_starts(table.figures)
    return table
