"""Find the table in a sheet: its title, its rows of headings and the rows below them."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayesmort.data.labels import SEXES, parse_age, parse_sex, parse_year, plain, squashed
from bayesmort.data.tables.cells import NotATable, Sheet
from bayesmort.data.tables.figures import Facts
from bayesmort.data.tables.headings import (
    KEY_ROLES,
    PART_OF_YEAR,
    PROJECTED,
    QUANTITIES,
    key_role,
    read_label,
    read_labels,
)
from bayesmort.data.tables.numbers import is_missing, looks_numeric
from bayesmort.data.tables.roles import Roles, column_roles
from bayesmort.data.tables.titles import Title, read_title, stated_pair
from bayesmort.errors import InputError, Remedy, listing, unknown_name

_ROWS_SEARCHED = 60


@dataclass(frozen=True)
class Layout:
    """Where a sheet's labels and figures stand, whether guessed or described by the user.

    A user's description has `translations`, by role and cell, and then nothing more is guessed.
    """

    title: Title
    stack: list[list[str]]
    roles: Roles
    rows: list[list[str]]
    first_line: int
    heading_lines: list[int]
    translations: Mapping[str, Mapping[str, str]] | None = None

    @property
    def guessed(self) -> bool:
        return self.translations is None


def find_layout(sheet: Sheet, mapping: Mapping[str, str], facts: Facts) -> Layout:
    """The heading ends with the first row that labels the figures below it by year or age."""
    for role in mapping:
        if role not in (valid := [*KEY_ROLES, *QUANTITIES, *SEXES]):
            raise unknown_name("column role", role, valid)
    aligned = sheet.delimiter == " "
    for number, row in enumerate(sheet.rows[:_ROWS_SEARCHED]):
        if not any(row) or sum(map(bool, row)) < 2 and not key_role(row[0]):
            continue
        bottom, rows = [name.lstrip("# ") for name in row], sheet.rows[number + 1 :]
        if not _heads_figures(bottom, rows, aligned):
            continue
        upper = [] if aligned else _upper_rows(sheet.rows[:number])
        as_wide = any(sum(map(bool, line)) >= max(len(row) - 1, 3) for line in sheet.rows[:number])
        if (upper or as_wide and not aligned) and not _orderly(bottom):
            continue  # a row of figures, under a heading that we could not read
        stack = [*(sheet.rows[at] for at in upper), bottom]
        above = [line for at, line in enumerate(sheet.rows[:number]) if at not in upper]
        title = read_title(above, " " if aligned else ", ")
        roles = column_roles(stack, rows, mapping, facts, bool(title.label.year))
        if roles is None:
            continue
        names = [plain(name) for line in stack for name in line]
        if missing := [name for name in mapping.values() if plain(name) not in names]:
            raise unknown_name("column", missing[0], filter(None, roles.headings))
        if not aligned:
            _refuse_figures_above(sheet.rows[:number], upper)
        return Layout(title, stack, roles, rows, number + 2, [at + 1 for at in (*upper, number)])
    raise NotATable(_what_it_seems(sheet, mapping), Remedy("columns", "year"), Remedy("columns"))


def _heads_figures(headings: list[str], rows: list[list[str]], aligned: bool) -> bool:
    """Whether figures follow, and not another line of title or heading."""
    if any(looks_numeric(cell) and not _is_dated(cell) for cell in headings):
        return False
    below = [row for row in rows[:20] if sum(map(bool, row)) > 1 or row and key_role(row[0])]
    if not below:
        return any(map(key_role, headings))
    if _continues(headings, below[0]):
        return False
    # The words of a title do not line up with the cells below it.
    widths = [len(row) for row in below[:5] if any(looks_numeric(c) or c == ":" for c in row)]
    if aligned:
        return len(headings) in widths
    return min(widths, default=0) <= len(headings) + 1 or not any(map(read_label, headings[1:]))


def _is_dated(cell: str) -> bool:
    return bool(parse_year(cell) or parse_age(cell))


def _orderly(row: list[str]) -> bool:
    """Whether a row's numbers run as years or ages do in a heading, and as counts seldom do."""
    numbers = list(dict.fromkeys(filter(looks_numeric, row[1:])))
    labels = [parse_year(cell) or parse_age(cell) for cell in numbers]
    starts = [label[0] for label in labels if label]
    in_order = starts in (sorted(starts), sorted(starts, reverse=True))
    return len(starts) == len(numbers) and in_order and not any(map(_is_dated, row[:1]))


def _continues(headings: list[str], row: list[str]) -> bool:
    """Whether the row is one more row of headings."""
    if not all(map(_is_dated, filter(looks_numeric, row))) or _is_dated(row[0]):
        return False
    keys = [at for at, cell in enumerate(headings) if key_role(cell)]
    if any(key_role(cell) for at, cell in enumerate(row[:3]) if at == 0 or at not in keys):
        return True
    cells = [cell for at, cell in enumerate(row) if at and cell and at not in keys]
    if not cells or any(map(is_missing, cells)) or any(row[at] for at in keys if at < len(row)):
        return False
    if numbers := set(filter(looks_numeric, cells)):
        if all(map(parse_year, numbers)):
            return _orderly(row) and not any(map(parse_year, headings)) and not parse_sex(row[0])
        ages = set(filter(parse_age, cells))
        return _orderly(row) and not row[0] and len(ages) > 2 and numbers <= ages
    return not row[0] or len(cells) > 1 or bool(read_label(cells[0]))


def _upper_rows(rows: list[list[str]]) -> list[int]:
    """The rows above the last heading that label groups of its columns."""
    upper: list[int] = []
    for at in reversed(range(len(rows))):
        row = rows[at]
        cells = [cell for cell in row[1:] if cell]
        if not any(row) or stated_pair(row):
            continue
        if not row[0] and len(cells) == 1 and not PROJECTED.search(cells[0]):
            continue  # it spans everything, like a title
        if (
            not cells
            or not _orderly(row)
            or row[0]
            and not key_role(row[0])
            and not (_alike(cells) or _alike([row[0], *cells]))
        ):
            break
        upper.insert(0, at)
    return upper


def _alike(cells: list[str]) -> bool:
    labels = read_labels([cell for cell in cells if not key_role(cell)])
    return len(labels) > 1 and any(
        all(label and getattr(label, role) for label in labels)
        for role in ("sex", "year", "quantity")
    )


def _refuse_figures_above(rows: list[list[str]], upper: list[int]) -> None:
    for at, row in enumerate(rows):
        numbers = [cell for cell in row[1:] if looks_numeric(cell)]
        if (
            at not in upper
            and not (all(map(parse_year, numbers)) and _orderly(row))
            and len(numbers) > 1
            and len(numbers) >= sum(map(bool, row)) / 2
        ):
            raise InputError(
                f"line {at + 1} holds figures above the heading in line {len(rows) + 1}. Keep one "
                "table in a file or sheet."
            )


def _what_it_seems(sheet: Sheet, mapping: Mapping[str, str]) -> str:
    top = max(sheet.rows[:20], key=lambda row: sum(map(bool, row)), default=[])
    if "locationtype" in map(squashed, top):
        return "is the UN's list of locations, which holds no figures."
    if sum(map(bool, top)) < 2 or not any(looks_numeric(c) for r in sheet.rows[:99] for c in r):
        return "seems to be prose, not a table of figures."
    if sum(map(looks_numeric, top)) > len(top) / 2:
        before = [row for row in sheet.rows[: sheet.rows.index(top)] if sum(map(bool, row)) > 1]
        if not before:
            return "has no heading row. Add one that names the columns, such as Year, Age, Deaths."
        top = before[-1]
    if any(map(PART_OF_YEAR.fullmatch, top)):
        return "holds weekly, monthly or quarterly figures. Head each column with a year."
    roles = {role[0] for role in map(key_role, top) if role} | set(mapping)
    found = listing([cell[:30] for cell in top if cell], 8)
    if roles & {"year", "age"}:
        return f"has no column of figures that we know (found: {found})."
    return f"has no columns that we know as a year or age and as figures (found: {found})."
