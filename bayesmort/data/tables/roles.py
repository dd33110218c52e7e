"""The role of each column: a label of the rows, figures, or something that is left out."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from statistics import median_high

from bayesmort.data import labels
from bayesmort.data.labels import SEXES, plain, squashed
from bayesmort.data.tables.figures import Facts
from bayesmort.data.tables.headings import (
    DERIVED,
    KEY_ROLES,
    NOTE,
    QUANTITIES,
    Column,
    key_role,
    read_label,
    read_labels,
    unit_scale,
)
from bayesmort.data.tables.numbers import is_missing, looks_numeric
from bayesmort.data.tables.stacks import stacked_labels
from bayesmort.errors import Doubt, InputError, Remedy, listing

PARSERS: dict[str, Callable[[str], object]] = {
    "year": labels.parse_year,
    "age": labels.parse_age,
    "sex": labels.parse_sex,
}
_GIVEN, _GUESSED = -2, 99


@dataclass(frozen=True)
class Roles:
    """Columns by their position. Those in neither `keys` nor `values` are not read."""

    headings: list[str]
    keys: dict[str, int]
    values: dict[int, Column]

    @property
    def unused(self) -> list[int]:
        used = {*self.keys.values(), *self.values}
        return [at for at in range(len(self.headings)) if at not in used]


def column_roles(
    stack: list[list[str]],
    rows: list[list[str]],
    mapping: Mapping[str, str],
    facts: Facts,
    dated: bool,
) -> Roles | None:
    """None if these rows are not the headings of figures by year or age."""
    width = max(map(len, stack))
    stack = [row + [""] * (width - len(row)) for row in stack]
    headings = [next(filter(None, cells[::-1]), "") for cells in zip(*stack, strict=True)]
    sample = [row for row in rows[:100] + rows[100 :: len(rows) // 200 + 1] if _has_figures(row)]
    usual = median_high(map(len, sample or [[]]))
    sample = [row for row in sample if len(row) >= usual and not NOTE.match(row[0])]
    cells = [[row[at] for row in sample if at < len(row) and row[at]] for at in range(width)]
    given = _given(headings, mapping, facts)
    candidates = {
        at: role
        for at in range(width)
        if (role := _key(stack, at, headings, cells[at], given.get(at)))
    }
    others = [at for at in range(width) if at not in candidates and given.get(at) != ""]
    first = next((at for at in others if stack[-1][at]), 1)  # the columns before it label the rows
    first = min([first, *(at for at in others if at and read_label(headings[at]))])
    found = stacked_labels(stack, [at for at in others if at >= first])
    values = _values(found, given, headings, cells, mapping, facts)
    for at in others:
        if at not in values and cells[at] and (values and at < min(values) or headings[at]):
            taken = {role for role, _ in candidates.values()}
            if (guess := role_by_content(headings[at], cells[at], taken)) and guess not in taken:
                candidates[at] = guess, _GUESSED
    keys = _chosen(candidates, cells)
    values = _without_strays(values, keys)
    spread = any(label.year or label.age for label in values.values())
    if not (values and (keys or spread and len(stack) > 1)):
        return None
    if not ({"year", "age"} & set(keys) or spread or dated and "population" in keys):
        return None
    roles = Roles(headings, keys, values)
    _refuse_twins(roles)
    if spread:
        _refuse_lost_columns(roles, cells, set(candidates) | set(given))
    return roles


def _has_figures(row: list[str]) -> bool:
    return any(cell and (looks_numeric(cell) or is_missing(cell)) for cell in reversed(row[1:]))


def _given(
    headings: list[str], mapping: Mapping[str, str], facts: Facts
) -> dict[int, str | Column]:
    given = {at: facts.roles[name] for at, name in enumerate(headings) if name in facts.roles}
    for role, name in mapping.items():
        # Case tells d(x) from D(x), where a table has both.
        same = [at for at, each in enumerate(headings) if each == name]
        for at in same or [at for at, each in enumerate(headings) if plain(each) == plain(name)]:
            label = Column(sex=role) if role in SEXES else Column(role)
            scale = unit_scale(name)[0]
            given[at] = role if role in KEY_ROLES else replace(label, scale=scale)
    return given


def _key(
    stack: list[list[str]],
    at: int,
    headings: list[str],
    cells: list[str],
    given: str | Column | None,
) -> tuple[str, int] | None:
    if given == "population" or given is None and squashed(headings[at]) == "population":
        # The word is used both for a place and for its size.
        if sum(map(looks_numeric, cells)) <= len(cells) / 2 or _codes_for_places(cells, headings):
            return "population", _GIVEN if given else -1
        return None
    if given is not None:
        return (given, _GIVEN) if given and isinstance(given, str) else None
    role = key_role(headings[at]) or (key_role(stack[0][at]) if at == 0 else None)
    stacked = len(stack) > 1 and at and (not stack[-1][at] or role and role[0] == "year")
    if role and stacked and sum(map(looks_numeric, cells)):
        parse = PARSERS.get(role[0])  # "Sex" above a group of figures, or "years" as their unit
        return role if parse and _share(cells, parse) > 0.8 else None
    return role


def _codes_for_places(cells: list[str], headings: list[str]) -> bool:
    """Numeric codes beside an exposure column label places; they do not count people."""
    return len(set(cells)) * 10 <= len(cells) and "exposure" in map(squashed, headings)


def _values(
    found: dict[int, Column | None],
    given: dict[int, str | Column],
    headings: list[str],
    cells: list[list[str]],
    mapping: Mapping[str, str],
    facts: Facts,
) -> dict[int, Column]:
    values = {
        at: label
        for at, label in found.items()
        if label
        and not facts.complete
        and label.quantity not in mapping
        and (at or not cells[0] or any(map(looks_numeric, cells[0])))
    }
    for at, role in given.items():
        label = Column("population", scale=unit_scale(headings[at])[0])
        if at in found and (isinstance(role, Column) or role == "population"):
            above = replace(found[at] or Column(), quantity=None)
            values[at] = (role if isinstance(role, Column) else label).over(above)
    # A heading such as "Number" or "(%)" names the figures only if no other does.
    named = {
        at: label
        for at, label in values.items()
        if replace(label, scale=None, category=None, date=None) != Column()
    }
    return named or {at: values[at] for at in values if any(map(looks_numeric, cells[at]))}


def _share(cells: list[str], parse: Callable[[str], object]) -> float:
    named = {cell for cell in cells if not labels.is_total(cell) and not labels.is_unknown(cell)}
    return sum(parse(cell) is not None for cell in named) / max(len(named), 1)


def role_by_content(heading: str, cells: list[str], taken: set[str]) -> str | None:
    """The role of a column of labels whose heading is blank or unknown."""
    numbers = all(map(looks_numeric, cells))
    if re.search("birth|cohort|mother|father|updat|release|source|base", plain(heading)):
        return "age" if re.match(r"age of mother", plain(heading)) else None
    if _share(cells, labels.parse_sex) > 0.8 and (
        max(map(len, cells)) > 1 or {"F", "M"} <= set(map(str.upper, cells))
    ):
        return "sex"
    if _share(cells, labels.parse_year) > 0.8 and (not heading or "year" in plain(heading).split()):
        return "year"
    if _share(cells, labels.parse_age) > 0.6:
        # Whole numbers without a heading may only count the rows.
        counts_rows = numbers and len(set(cells)) == len(cells) and taken
        worded = sum(map(looks_numeric, cells)) < len(cells) / 2
        named = re.match(r"(.*[ -]year )?age", plain(heading)) and not DERIVED.search(heading)
        return "age" if worded or named or not (heading or counts_rows) else None
    if heading or any(map(looks_numeric, cells)):
        return None
    if any(label and label.quantity for label in read_labels(sorted(set(cells)))):
        return "indicator"
    return None if any(map(labels.is_total, cells)) else "population"


def _chosen(candidates: dict[int, tuple[str, int]], cells: list[list[str]]) -> dict[str, int]:
    """Of a code and its label, the one that can be read; of two names for a place, the longer."""

    def merit(at: int) -> tuple[int, ...]:
        role, rank = candidates[at]
        readable = role not in PARSERS or _share(cells[at], PARSERS[role]) > 0.6
        length = sum(map(len, cells[at])) * (role not in PARSERS)
        return rank == _GIVEN, readable and bool(cells[at]), -rank, length, -at

    return {candidates[at][0]: at for at in sorted(candidates, key=merit)}


def _without_strays(values: dict[int, Column], keys: dict[str, int]) -> dict[int, Column]:
    """Drop a column for one year beside a column of years, a total over the years, and so on."""
    for role in ("year", "age"):
        spread = {at: label for at, label in values.items() if getattr(label, role)}
        if role in keys:
            values = {at: label for at, label in values.items() if at not in spread}
        elif len(spread) > 1:
            apart = {at: label for at, label in values.items() if role == "age" and label.quantity}
            values = dict(sorted((spread | apart).items()))
    if "sex" in keys and any(label.quantity for label in values.values()):
        values = {
            at: label
            for at, label in values.items()
            if label.quantity or label.year or label.age or label.sex in ("female", "male")
        }
    return values


def _refuse_twins(roles: Roles) -> None:
    seen: dict[Column, list[str]] = {}
    for at, label in roles.values.items():
        seen.setdefault(label, []).append(roles.headings[at])
    for label, alike in seen.items():
        if len(alike) > 1 and not label.year:  # a repeated year is reported with its row
            choose = label.quantity in QUANTITIES and len(set(alike)) > 1 and not label.sex
            choices = [Remedy("columns", label.quantity)] * choose
            raise Doubt(f"the columns {listing(alike)} mean the same. Remove one.", *choices)


def _refuse_lost_columns(roles: Roles, cells: list[list[str]], settled: set[int]) -> None:
    """Among columns for years or ages, one that is not understood is probably another of them."""
    what = "year" if any(label.year for label in roles.values.values()) else "age group"
    first, last = min(roles.values), max(roles.values)
    for at in set(roles.unused) - settled:
        heading = plain(roles.headings[at])
        if at < first - 1 or not any(map(looks_numeric, cells[at])) or DERIVED.search(heading):
            continue
        if not heading and at > first:
            raise InputError(f"column {at + 1} holds figures but has no heading.")
        bare = all(not label.quantity for label in roles.values.values())
        like_one = re.search(r"\d{4}" if what == "year" else r"\d|open|older|infant", heading)
        if bare and (
            like_one or first < at < last and re.search(r"\d", heading) or _fills_a_gap(roles, at)
        ):
            raise InputError(
                f"the heading '{roles.headings[at]}' is not a valid {what}. Rename the column or "
                "remove it."
            )


def _fills_a_gap(roles: Roles, at: int) -> bool:
    """Whether a column stands just where the ages beside it leave some out."""
    before, after = (
        labels.parse_age(roles.values.get(side, Column()).age or "") for side in (at - 1, at + 1)
    )
    if before and after and after[0] > before[0]:
        return sum(before) < after[0]
    return bool(
        before and before[1] != labels.OPEN and before[0] > 55 or after and 0 < after[0] <= 5
    )
