"""CDC WONDER's exports. What the query left out or chose is in the footer."""

import re
from dataclasses import replace

from bayesmort.data.calendar import MID_YEAR
from bayesmort.data.labels import parse_sex, parse_year, plain
from bayesmort.data.publishers.signatures import heading_with, split_footer
from bayesmort.data.tables.cells import Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import Column
from bayesmort.errors import listing

_KEYS = {
    r"year|yearly july 1st estimates": "year",
    r".*\bages?( groups?)?( \d+)?": "age",
    r"sex|gender": "sex",
    r"(residence |occurrence )?(states?|county)": "population",
}
_FIGURES = {
    "deaths": Column("deaths"),
    "births": Column("births"),
    "population": Column("population"),
}
_SETTING = re.compile(r"Group By|Show |Calculate|Rate Options|Title|Year|Sex|Gender|.*Age")


def read(sheet: Sheet, options: ReadOptions) -> Table | None:
    heading = heading_with(sheet, "cruderate") or heading_with(sheet, "notes")
    codes = {
        plain(cell).removesuffix(" code"): cell for cell in heading if plain(cell).endswith(" code")
    }
    labelled = [name for name in heading if plain(name) in codes]
    if not labelled or not _FIGURES.keys() & map(plain, heading):
        return None
    sheet, footer = split_footer(sheet, "---")
    query = _query(footer)
    roles: dict[str, str | Column] = dict.fromkeys(codes.values(), "")
    roles |= {name: _FIGURES[plain(name)] for name in heading if plain(name) in _FIGURES}
    for name in labelled:
        for words, role in _KEYS.items():
            if re.fullmatch(words, plain(name)):
                roles[name] = role
    year = query.get("Year/Month") or query.get("Year") or ""
    label = Column(
        sex=parse_sex(query.get("Sex") or query.get("Gender") or ""),
        year=year if parse_year(year) else None,
        population=re.sub(r" \(\d+\)", "", query.get("States", "")) or None,
        date=MID_YEAR,
    )
    rows, partial = _body(sheet.rows, heading, labelled)
    facts = Facts("CDC WONDER", label, roles, complete=True, decimal=".")
    table = read_sheet(replace(sheet, rows=rows), options, facts)
    table.leave_out(partial, "their year is not complete")
    table.notes.append("Suppressed cells, and rows that WONDER hid, are missing and not zero.")
    if chosen := [
        f"{key}: {value[:60]}" for key, value in query.items() if not _SETTING.match(key)
    ]:
        table.notes.append(f"The query was limited to {listing(chosen)}.")
    return table


def _query(footer: list[str]) -> dict[str, str]:
    lines = "\n".join(footer).partition("Query Parameters:")[2].partition("---")[0].splitlines()
    return dict(line.split(": ", 1) for line in lines if ": " in line)


def _body(
    rows: list[list[str]], heading: list[str], labelled: list[str]
) -> tuple[list[list[str]], int]:
    """Name the blank labels of total rows, and blank the rows of a year that is under way."""
    blank = {heading.index(name) for name in labelled}
    figures = sum(plain(name) in _FIGURES for name in heading)
    kept, partial = [], 0
    for row in rows:
        if any("partial" in cell for cell in row if len(row) > 1):
            row, partial = [], partial + figures
        elif row[:1] == ["Total"]:
            row = ["", *(cell or "Total" * (at in blank) for at, cell in enumerate(row) if at)]
        kept.append(row)
    return kept, partial
