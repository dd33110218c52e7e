"""Headings of several rows, in which a label spans the columns up to the next."""

from dataclasses import replace

from bayesmort.data.countries import country_code
from bayesmort.data.labels import parse_sex, parse_year, plain
from bayesmort.data.tables.headings import (
    ANY_SEX,
    DERIVED,
    Column,
    is_life_table,
    key_role,
    read_labels,
)
from bayesmort.errors import InputError

_ROLES = ("sex", "year", "age", "quantity", "population")


def stacked_labels(stack: list[list[str]], columns: list[int]) -> dict[int, Column | None]:
    """The label of each column that has a heading of its own; None where it is not understood."""
    labels: dict[int, Column | None] = dict.fromkeys(columns, Column())
    starts: set[int] = set()
    spanned: set[str] = set()
    grouping = [at for at, row in enumerate(stack[:-1]) if any(map(_groups, row))]
    if grouping and is_life_table(stack[-1]) and "x" in stack[-1]:
        stack = [*stack[: grouping[-1] + 1], stack[-1]]  # the rows between explain the symbols
    for row in stack:
        last = row is stack[-1]
        cells = {at: row[at] for at in columns if row[at]}
        if not last:
            cells = _from_label_columns(row, columns) | cells
        names_places = not last and bool(stack[-1][0]) and _role(row[0]) == "population"
        own = _row_labels(cells, last, names_places, len(stack) == 1)
        starts |= set(cells)
        carried: Column | None = Column()
        for at in columns:
            if at in starts or last:
                carried = own.get(at, Column())
            above = labels[at]
            labels[at] = _joined(carried, above, row[at]) if carried and above else None
        if not last:
            spanned |= {r for r in _ROLES if any(_fixes(label, r) for label in own.values())}
    found = {at: labels[at] for at in columns if at in starts}
    for at, label in found.items():
        # A label centred over its group leaves the first columns bare, and mislabels others.
        lacking = [role for role in spanned if label and not getattr(label, role)]
        if lacking and label != Column() and not any(row[at] for row in stack[:-1]):
            raise InputError(
                f"the headings above '{stack[-1][at]}' (column {at + 1}) give it no {lacking[0]}, "
                "as they do others. Put each label above the first column of its group."
            )
    return found


def _from_label_columns(row: list[str], columns: list[int]) -> dict[int, str]:
    """Tables set side by side have each one's sex or year above its own column of ages."""
    return {
        min(later for later in columns if later > at): cell
        for at, cell in enumerate(row[: max(columns, default=0)])
        if at not in columns and (parse_sex(cell) or parse_year(cell))
    }


def _groups(cell: str) -> bool:
    return bool(parse_sex(cell) in ("female", "male") or parse_year(cell))


def _role(cell: str) -> str:
    return (key_role(cell) or [""])[0]


def _fixes(label: Column | None, role: str) -> bool:
    return getattr(label, role, None) not in (None, ANY_SEX)


def _row_labels(
    cells: dict[int, str], last: bool, names_places: bool, alone: bool
) -> dict[int, Column | None]:
    labels = dict(zip(cells, read_labels(list(cells.values())), strict=True))
    unknown = [at for at, label in labels.items() if label is None]
    if any(_fixes(label, role) for label in labels.values() for role in _ROLES):
        if not last:
            _refuse_unknown_siblings(labels, cells)
        return labels
    countries = [at for at in unknown if len(cells[at]) > 3 and country_code(cells[at])]
    if names_places or len(countries) > len(unknown) / 2:
        return {
            at: Column(population=cell) if names_places or at in countries else None
            for at, cell in cells.items()
        }
    if last and (alone or len({cells[at] for at in unknown}) > 1):
        return labels
    return {
        at: Column()
        if key_role(cell) and not labels[at]
        else replace(labels[at] or Column(), category=cell if unknown else None)
        for at, cell in cells.items()
    }


def _refuse_unknown_siblings(labels: dict[int, Column | None], cells: dict[int, str]) -> None:
    for role, word in (("age", "age group"), ("year", "year")):
        if any(_fixes(label, role) for label in labels.values()):
            for cell in (cells[at] for at, label in labels.items() if not label):
                if (
                    not DERIVED.search(plain(cell))
                    and not key_role(cell)
                    and "age" not in plain(cell).split()
                ):
                    raise InputError(f"the heading '{cell}' is not a valid {word}.")


def _joined(lower: Column, upper: Column, heading: str) -> Column:
    for role in ("sex", "year", "age"):
        if (
            _fixes(lower, role)
            and _fixes(upper, role)
            and getattr(lower, role) != getattr(upper, role)
        ):
            if role == "sex" and upper.sex == "total":
                continue
            raise InputError(
                f"the heading '{heading}' stands under one for another {role} "
                f"('{getattr(upper, role)}')."
            )
    return lower.over(upper)
