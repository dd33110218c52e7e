"""The Human Mortality and Fertility Databases, where a file is not by single calendar years."""

import re

from bayesmort.data.calendar import NEW_YEAR
from bayesmort.data.publishers.signatures import heading_with, opening
from bayesmort.data.tables.cells import NotATable, Sheet
from bayesmort.data.tables.figures import IDENTITY, Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import COUNTS, Column
from bayesmort.errors import InputError

LEXIS = "Human Mortality or Fertility Database, Lexis triangles"


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    if heading_with(sheet, "countrycode", "year", "week", "sex"):
        raise NotATable("holds weekly figures (STMF). Give figures for whole calendar years.")
    if heading_with(sheet, "year", "age", "triangle", "population", within=5):
        raise NotATable(
            "holds deaths by Lexis triangle, with populations at the triangles' edges, which are "
            "not exposures. Give deaths and exposures by year and age."
        )
    if "last modified" not in (title := opening(sheet, 3)):
        return None
    if heading_with(sheet, "year", "age", "cohort", within=5) and "lexis" in title:
        return _whole_squares(read_sheet(sheet, options, Facts(LEXIS, roles={"Cohort": ""})))
    if re.search(r", population size", title):
        return read_sheet(sheet, options, Facts("Human Mortality Database", Column(date=NEW_YEAR)))
    return None


def _whole_squares(table: Table) -> Table:
    figures = table.figures.drop(columns="category", errors="ignore")
    if not figures["quantity"].isin(COUNTS).all():
        raise NotATable("holds rates by Lexis triangle. Give the file by year and age (1x1, RR).")
    squares = figures.groupby([key for key in IDENTITY if key in figures], sort=False, dropna=False)
    sums = squares.agg(
        value=("value", "sum"), line=("line", "first"), given=("value", "count"), n=("line", "size")
    ).reset_index()
    inner = sums["age"].between(sums["age"].min(), sums["age"].max(), inclusive="left")
    if (odd := (sums["n"] > 2) | inner & (sums["n"] == 1) & (sums["age"] != 12)).any():
        raise InputError(f"line {sums['line'][odd].iloc[0]}: an age needs two Lexis triangles.")
    sums["value"] = sums["value"].where(sums.pop("given") == sums.pop("n"))
    table.figures = sums
    table.notes.append("The two Lexis triangles of each year and age were added up.")
    return table
