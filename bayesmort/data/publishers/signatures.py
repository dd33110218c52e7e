"""What the publishers' modules share: finding a heading, cutting a footer, naming indicators."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

from bayesmort.data.labels import plain, squashed
from bayesmort.data.tables.cells import Sheet
from bayesmort.data.tables.figures import Table
from bayesmort.data.tables.headings import Column, read_label


def heading_with(sheet: Sheet, *names: str, within: int = 20) -> list[str]:
    """The first row that has all these squashed names, or an empty one."""
    rows = sheet.rows[:within]
    return next((row for row in rows if set(names) <= set(map(squashed, row))), [])


def opening(sheet: Sheet, lines: int = 10) -> str:
    return plain(" | ".join(" ".join(filter(None, row)) for row in sheet.rows[:lines]))


def split_footer(sheet: Sheet, start: str) -> tuple[Sheet, list[str]]:
    """The sheet up to the first line that matches `start`, and the lines from there on."""
    begins = re.compile(start, re.IGNORECASE).match
    end = next((at for at, row in enumerate(sheet.rows) if row and begins(row[0])), len(sheet.rows))
    footer = [", ".join(filter(None, row)) for row in sheet.rows[end:]]
    return replace(sheet, rows=sheet.rows[:end]), footer


def named_roles(heading: list[str], roles: Mapping[str, str | Column]) -> dict[str, str | Column]:
    """The roles of a heading's cells, given by their squashed names."""
    return {cell: roles[squashed(cell)] for cell in heading if squashed(cell) in roles}


def column_of(sheet: Sheet, heading: list[str], name: str) -> list[str]:
    """The cells under a squashed name."""
    names = [squashed(cell) for cell in heading]
    if name not in names:
        return []
    at = names.index(name)
    return [row[at] for row in sheet.rows[sheet.rows.index(heading) + 1 :] if len(row) > at]


def rewritten(sheet: Sheet, change: Callable[[str], str], columns: slice = slice(None)) -> Sheet:
    """The sheet with a change to every cell of some columns."""
    changed = {cell: change(cell) for cell in {c for row in sheet.rows for c in row[columns]}}
    rows = [row.copy() for row in sheet.rows]
    for row in rows:
        row[columns] = [changed[cell] for cell in row[columns]]
    return replace(sheet, rows=rows)


def recoded(sheet: Sheet, heading: list[str], name: str, codes: Mapping[str, str]) -> Sheet:
    """The sheet with the codes under a squashed name replaced."""
    at = list(map(squashed, heading)).index(name)
    return rewritten(sheet, lambda cell: codes.get(cell, cell), slice(at, at + 1))


def with_aggregates(table: Table, names: re.Pattern[str]) -> Table:
    """Mark the places that are sums of others."""
    places = table.figures["population"]
    if sums := [name for name in places.unique() if names.fullmatch(plain(name))]:
        table.figures["aggregate"] = places.isin(sums)
    return table


def vocabulary(meanings: Mapping[str, Column]) -> Callable[[str], Column | None]:
    """A reader of indicators that tries a publisher's own patterns first."""

    def read(name: str) -> Column | None:
        found = (label for words, label in meanings.items() if re.fullmatch(words, plain(name)))
        return next(found, None) or read_label(name)

    return read
