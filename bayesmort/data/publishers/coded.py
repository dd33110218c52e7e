"""Publishers whose codes and units are explained only in their documentation."""

import re
from dataclasses import replace

from bayesmort.data.calendar import MID_YEAR
from bayesmort.data.publishers.signatures import column_of, heading_with, opening, recoded
from bayesmort.data.tables.cells import NotATable, Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import Column


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    if heading_with(sheet, "tableidentity"):
        raise NotATable("is a table of the Society of Actuaries, which has rates for no year.")
    if heading := heading_with(sheet, "measurename", "metricname", "val"):
        sheet = recoded(sheet, heading, "metricname", {"Rate": "per 100,000"})
        # With no publisher's name, a cause of death other than all is noted.
        return read_sheet(sheet, options, Facts(roles={"metric_name": "unit"}))
    if (heading := heading_with(sheet, "sex", "age")) and "popest" in opening(sheet, 1):
        return _us_census(sheet, heading, options)
    if (heading := heading_with(sheet, "item", within=1)) and heading[0].startswith("By "):
        return _kosis(sheet, heading, options)
    return None


def _us_census(sheet: Sheet, heading: list[str], options: ReadOptions) -> Table:
    ages = set(column_of(sheet, heading, "age"))
    sheet = recoded(sheet, heading, "sex", {"0": "total", "1": "male", "2": "female"})
    oldest = {age: f"{age}+" for age in ("85", "100") if str(int(age) + 1) not in ages}
    sheet = recoded(sheet, heading, "age", {"999": "total", **oldest})
    years = {cell: re.fullmatch(r"POPEST(?:IMATE)?(\d{4})(_CIV)?", cell) for cell in heading}
    roles = {cell: Column("population", year=year[1]) for cell, year in years.items() if year}
    return read_sheet(sheet, options, Facts("US Census Bureau", Column(date=MID_YEAR), roles))


def _kosis(sheet: Sheet, heading: list[str], options: ReadOptions) -> Table:
    if any(re.match(r"\d{4}\. ?\d", cell) for cell in heading):
        raise NotATable("holds monthly or quarterly figures. Download the annual ones alone.")
    if sheet.rows[1][:1] == heading[:1]:  # the columns of labels are headed in both rows
        upper = ["" if a == b else a for a, b in zip(heading, sheet.rows[1], strict=False)]
        sheet = replace(sheet, rows=[upper, *sheet.rows[1:]])
    people = "Population (Person)" in (cell for row in sheet.rows for cell in row[:5])
    label = Column("births" if "By birth order" in heading else "population" if people else None)
    roles = {"Item": "indicator", "By Administrative District": "population"}
    return read_sheet(sheet, options, Facts("KOSIS", label, roles))
