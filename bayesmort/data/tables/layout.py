"""Find the table in a sheet: its title, its heading row and the role of each column."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from bayesmort.data.labels import SEXES, is_total, parse_age, parse_sex, parse_year, plain, squashed
from bayesmort.data.tables.cells import NotATable, Sheet
from bayesmort.data.tables.headings import (
    KEY_ROLES,
    KEYS,
    QUANTITIES,
    Column,
    Title,
    read_title,
    unit_scale,
    value_columns,
)
from bayesmort.data.tables.numbers import looks_numeric
from bayesmort.errors import InputError, listing, unknown_name

_ROWS_SEARCHED = 60


@dataclass(frozen=True)
class Layout:
    title: Title
    headings: list[str]
    keys: dict[str, int]
    values: dict[int, Column]
    rows: list[list[str]]
    first_line: int

    @property
    def unused(self) -> list[str]:
        used = {*self.keys.values(), *self.values}
        return [name for index, name in enumerate(self.headings) if name and index not in used]


def find_layout(sheet: Sheet, mapping: Mapping[str, str]) -> Layout:
    """The first row that names a year or an age and some figures is the heading."""
    for role in mapping:
        if role not in (valid := [*KEY_ROLES, *QUANTITIES, *SEXES]):
            raise unknown_name("column role", role, valid)
    for number, row in enumerate(sheet.rows[:_ROWS_SEARCHED]):
        if sum(map(bool, row)) < 2:
            continue
        headings, rows = _split_eurostat_keys(row, sheet.rows[number + 1 :])
        headings = [name.lstrip("# ") for name in headings]
        if not _heads_figures(headings, rows, aligned=sheet.delimiter == " "):
            continue
        keys, values = _roles(headings, rows, mapping)
        dated = {"year", "age"} & set(keys) or any(column.year for column in values.values())
        if not (keys and values and dated):
            continue
        if missing := [
            name for name in mapping.values() if plain(name) not in map(plain, headings)
        ]:
            raise unknown_name("column", missing[0], filter(None, headings))
        above = sheet.rows[:number]
        if number and all(column.sex is None for column in values.values()):
            values, spanning = _sexes_above(above[-1], values)
            above = above[:-1] if spanning else above
        _refuse_twins(headings, values)
        joint = " " if sheet.delimiter == " " else ", "
        title = read_title([joint.join(filter(None, line)) for line in above if any(line)])
        return Layout(title, headings, keys, values, rows, number + 2)
    raise NotATable(_what_it_seems(sheet))


def _heads_figures(headings: list[str], rows: list[list[str]], aligned: bool) -> bool:
    """Whether figures follow, and not another line of title or the real heading."""
    below = [row for row in rows[:20] if sum(map(bool, row)) > 1]
    if not below:
        return sum(squashed(name) in KEYS for name in headings) > 0
    first = below[0]
    labels_only = all(parse_year(c) or parse_age(c) for c in first if looks_numeric(c))
    if labels_only and any(squashed(cell) in KEYS for cell in first[:3]):
        return False
    # The words of a title do not line up with the cells below it.
    widths = [len(row) for row in below[:5] if any(looks_numeric(c) or c == ":" for c in row)]
    return len(headings) in widths if aligned else min(widths, default=0) <= len(headings) + 1


def _split_eurostat_keys(
    row: list[str], rows: list[list[str]]
) -> tuple[list[str], list[list[str]]]:
    if "\\" not in row[0]:
        return row, rows
    keys = row[0].split("\\")[0].split(",")
    if len(keys) == 1:
        return [cell.split("\\")[0] for cell in row], rows
    return keys + row[1:], [cells[0].split(",") + cells[1:] if cells else [] for cells in rows]


def _roles(
    headings: list[str], rows: list[list[str]], mapping: Mapping[str, str]
) -> tuple[dict[str, int], dict[int, Column]]:
    mapped = {plain(name): role for role, name in mapping.items()}
    ranked: list[tuple[int, str, int]] = []
    values: dict[int, Column] = {}
    for index, (name, column) in enumerate(zip(headings, value_columns(headings), strict=True)):
        role = mapped.get(plain(name))
        if role == "population" or (not role and squashed(name) == "population"):
            # The word is used both for a place and for its size.
            cells = [row[index] for row in rows[:200] if len(row) > max(index, 1) and row[index]]
            if sum(map(looks_numeric, cells)) <= len(cells) / 2 or _names_places(cells, headings):
                ranked.append((-2 if role else -1, "population", index))
            else:
                values[index] = Column("population", scale=unit_scale(name)[0])
        elif role in KEY_ROLES:
            ranked.append((-2, role, index))
        elif role:
            known = Column(sex=role) if role in SEXES else Column(role)
            values[index] = replace(known, scale=unit_scale(name)[0])
        elif squashed(name) in KEYS:
            role, rank = KEYS[squashed(name)]
            ranked.append((rank, role, index))
        elif column and column.quantity not in mapping:
            values[index] = column
    keys = {role: index for _, role, index in sorted(ranked, reverse=True)}
    if "age" not in keys or "year" not in keys:
        spread = {index: column for index, column in values.items() if column.year or column.age}
        values = spread if len(spread) > 1 else values  # drops a "Total" column beside them
    else:
        values = {i: column for i, column in values.items() if not (column.year or column.age)}
    if sum(bool(column.year) for column in values.values()) > 1 and not keys:
        keys = {"age": 0} if not headings[0] else {}  # a matrix written by R
    if "sex" in keys:
        values = {i: c for i, c in values.items() if c.quantity or not is_total(headings[i])}
    return keys, values


def _refuse_twins(headings: list[str], values: dict[int, Column]) -> None:
    for column in values.values():
        alike = [headings[index] for index in values if values[index] == column]
        if len(alike) > 1 and not column.year:  # a repeated year is reported with its row
            raise InputError(
                f"the columns {listing(alike)} mean the same. Remove one, or choose with "
                "--column ROLE=NAME."
            )


def _names_places(cells: list[str], headings: list[str]) -> bool:
    """Numeric codes beside an exposure column label places; they do not count people."""
    return len(set(cells)) * 10 <= len(cells) and "exposure" in map(squashed, headings)


def _sexes_above(row: list[str], values: dict[int, Column]) -> tuple[dict[int, Column], bool]:
    """Give each column the sex named above it or to the left of that, as in merged cells."""
    starts = [(index, sex) for index, cell in enumerate(row) if (sex := parse_sex(cell))]
    if len(starts) < 2:
        return values, False
    return {
        index: replace(column, sex=next((sex for at, sex in starts[::-1] if at <= index), None))
        for index, column in values.items()
    }, True


def _what_it_seems(sheet: Sheet) -> str:
    top = max(sheet.rows[:10], key=lambda row: sum(map(bool, row)), default=[])
    if "locationtype" in map(squashed, top):
        return "is the UN's list of locations, which holds no figures."
    if sum(map(bool, top)) < 2 or not any(looks_numeric(c) for r in sheet.rows[:99] for c in r):
        return "seems to be prose, not a table of figures."
    if sum(map(looks_numeric, top)) > len(top) / 2:
        return "has no heading row. Add one that names the columns, such as Year, Age, Deaths."
    return (
        f"has no columns that we know as a year or age and as figures (found: "
        f"{listing([cell[:30] for cell in top if cell], 8)}). Map them with --column ROLE=NAME, "
        "such as --column year=Jahr (in Python, columns={'year': 'Jahr'})."
    )
