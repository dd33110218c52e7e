"""The rows of a table: which hold figures, and what their labels say."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesmort.data import labels
from bayesmort.data.countries import country_code
from bayesmort.data.tables.headings import (
    ANY_SEX,
    NOTE,
    PART_OF_YEAR,
    Column,
    key_role,
    read_labels,
)
from bayesmort.data.tables.layout import Layout
from bayesmort.data.tables.numbers import is_missing, looks_numeric
from bayesmort.data.tables.roles import PARSERS
from bayesmort.data.tables.titles import mentions_labels, stated_pair
from bayesmort.errors import InputError

_GROUPING = ("year", "sex", "population", "code", "indicator", "age")
_WORD = re.compile(r"[^\W\d]{4}")
_SUMMARY = re.compile(r"(?i)\b(median|mean|average)\b|\bratio\b|durchschnitt|平均|再掲")
_SPREADSHEET_DATE = re.compile(r"(?i)\d[-/.]\d+[-/.]\d|\d-[a-z]{3}|[a-z]{3}-\d")


@dataclass
class Body:
    """The rows of figures. `sections` has the labels that lines between them give to each."""

    cells: np.ndarray
    lines: np.ndarray
    sections: list[Column]
    prose: dict[int, str] = field(default_factory=dict)


def read_body(layout: Layout) -> Body:
    if not layout.guessed:
        held = {line: row for line, row in enumerate(layout.rows, layout.first_line) if row}
        cells = np.array(list(held.values()), dtype=object)
        return Body(cells, np.array(list(held)), [Column()] * len(held))
    roles = layout.roles
    width, needed = len(roles.headings), max([*roles.values, *roles.keys.values()]) + 1
    usual = len(layout.rows[len(layout.rows) // 2]) if layout.rows else 0
    headings = [list(filter(None, row)) for row in layout.stack]
    first_key, last_value = min(roles.keys.values(), default=0), max(roles.values)
    rows: list[list[str]] = []
    lines, sections, prose = [], [], {}
    section, doubt = Column(), 0
    waiting: dict[int, str] = {}  # labels with no rows below them are footnotes
    for line, row in enumerate(layout.rows, layout.first_line):
        plainly_figures = (
            len(row) == width and row[last_value][-1:].isdigit() and not NOTE.match(row[0])
        )
        if (
            not any(row)
            or row[: first_key + 1] == layout.stack[-1][: first_key + 1]
            or not plainly_figures
        ):
            filled = list(filter(None, row))
            if not filled or filled in headings:
                continue
            label = _section(row, filled, layout, section)
            if label and not (label.age and rows and not section.age):  # as a page number is
                section, doubt = label.over(replace(section, category=None)), 0
                waiting[line] = " ".join(filled)
                continue
            if _is_prose(row, filled, layout):
                prose[line] = text = " ".join(filled)
                if not NOTE.match(text):
                    section = replace(section, category=text[:40])
                    doubt = line if mentions_labels(text) else doubt
                continue
            if len(row) < min(needed, usual) or any(row[width:]):
                raise InputError(
                    f"line {line} has {len(row)} cells where the heading has {width}. "
                    "The file may be cut short, or a cell may hold the delimiter."
                )
        if doubt or row[0] and row[0] == layout.stack[-1][0] and key_role(row[0]):
            raise InputError(
                f"line {doubt or line} seems to start another table. Keep one table in a file or "
                "sheet, with its title above the heading."
            )
        rows.append(row if len(row) == width else row[:width] + [""] * (width - len(row)))
        lines.append(line)
        waiting.clear()
        sections.append(section)
    if not rows:
        raise InputError("has a heading but no rows of figures.")
    return Body(np.array(rows, dtype=object), np.array(lines), sections, prose | waiting)


def _dated(row: list[str], layout: Layout) -> list[bool]:
    keys = layout.roles.keys
    roles = [role for role in ("year", "age") if keys.get(role, len(row)) < len(row)]
    return [bool(PARSERS[role](row[keys[role]])) for role in roles]


def _section(row: list[str], filled: list[str], layout: Layout, before: Column) -> Column | None:
    """What a line such as `Males` or `TIME, 2019` says about the rows below it."""
    keys = layout.roles.keys
    if any(_dated(row, layout)) or len(filled) > 2:
        return None
    if len(filled) == 2 or ": " in filled[0]:
        return stated_pair(row)
    label = read_labels(filled)[0]
    if labels.is_total(filled[0]) and before.age:
        return Column(age=filled[0])
    if (sex := labels.parse_sex(filled[0])) and (
        sex != "total" or before.sex or labels.is_total(filled[0])
    ):
        return None if "sex" in keys else Column(sex=sex)
    if label and label.sex == ANY_SEX and before.sex:
        label = replace(label, sex="total")
    if label and not (label.age and "age" in keys):
        return (
            label
            if label.scale or label.sex or label.year or label.age
            else replace(label, scale=1.0)
        )
    if "population" not in keys and len(filled[0]) > 3 and country_code(filled[0]):
        return Column(population=filled[0])
    return None


def _is_prose(row: list[str], filled: list[str], layout: Layout) -> bool:
    if NOTE.match(filled[0]) and (filled[0][0] != "*" or len(filled) < len(layout.roles.values)):
        return True
    figures = [row[at] for at in layout.roles.values if at < len(row) and row[at]]
    numbers = sum(map(looks_numeric, figures))
    words = sum(bool(_WORD.search(cell)) and not is_missing(cell) for cell in figures)
    dated, keys = _dated(row, layout), layout.roles.keys
    labelled = all(at < len(row) and row[at] for at in keys.values())
    if not figures and not dated and "population" in keys and len(keys) > 1 and labelled:
        return False  # a place with no figures
    if any(dated):
        wordy = words or len(filled) == 2 and len(filled[1].split()) > 2
        return sum(map(looks_numeric, row)) <= 1 and bool(wordy)
    if not numbers:
        return not figures or not all(map(is_missing, figures))
    return words >= numbers and (bool(dated) or len(row) != len(layout.roles.headings))


def row_labels(layout: Layout, body: Body) -> pd.DataFrame:
    """The labels of each row, with the reason in `left_out` if it holds no figures for us."""
    columns = layout.roles.keys
    keys = pd.DataFrame(
        {role: body.cells[:, at] for role, at in columns.items()},
        range(len(body.lines)),
        dtype=object,
    )
    reason = pd.Series("", keys.index, dtype=object)
    for role, meanings in (layout.translations or {}).items():
        keys[role] = keys[role].map(meanings).astype(object)
    for role in {"year", "age", "population", "sex"} & set(keys):
        # A totals row often puts its one word in the first column and leaves the others blank.
        for row in np.flatnonzero(keys[role] == ""):
            if labels.is_total(body.cells[row, 0]):
                reason[row] = "they are in a row of totals"
            elif sum(map(bool, body.cells[row])) == 1 < len(layout.roles.values):
                reason[row] = f"line {body.lines[row]} has one number and no label"
    for role, at in columns.items():
        if layout.guessed and at < max(columns.values()) and role in _GROUPING:
            keys[role] = _filled_down(keys[role])
    for role in {"year", "population"} & set(keys):
        if keys[role].nunique() > 1:
            totals = list(filter(labels.is_total, keys[role].unique()))
            reason[keys[role].isin(totals)] = f"they are totals over {role}s"
    for role in {"year", "age"} & set(keys):
        for cell in filter(_SUMMARY.search, keys[role].unique()):
            reason[keys[role] == cell] = f"'{cell}' is a summary"
    kept = reason == ""
    if not kept.any():
        raise InputError("has no rows of figures apart from totals.")
    for role in {"population", "code"} & set(keys):
        keys.loc[kept, role] = _names(keys.loc[kept, role], role, body.lines)
    for role in filter(keys.__contains__, PARSERS if layout.guessed else ()):
        _refuse_invalid(keys.loc[kept, role], role, body.lines)
    return keys.assign(left_out=reason)


def _filled_down(cells: pd.Series) -> pd.Series:
    """Fill in a label that is written only in the first row of its group."""
    blank = cells == ""
    if not blank.any() or blank.iloc[0] or blank.mean() < 0.5:
        return cells
    repeated = ~blank & (cells == cells.shift())
    return cells if repeated.any() else cells.mask(blank).ffill()


def _refuse_invalid(cells: pd.Series, role: str, lines: np.ndarray) -> None:
    for cell in cells.unique():
        other = role != "year" and (labels.is_total(cell) or labels.is_unknown(cell))
        if PARSERS[role](cell) is None and not other:
            hint = ""
            if role == "age" and _SPREADSHEET_DATE.search(cell):
                hint = " A spreadsheet may have turned an age group into a date."
            if role == "year" and PART_OF_YEAR.fullmatch(cell):
                hint = " Weekly, monthly and quarterly figures must first be made annual."
            line = lines[cells.index[cells == cell][0]]
            raise InputError(f"line {line}: '{cell[:40]}' is not a valid {role}.{hint}")


def _names(cells: pd.Series, role: str, lines: np.ndarray) -> pd.Series:
    """One spelling for names that differ only in case, spacing or a full stop."""
    if role == "population" and (cells == "").any() and (cells != "").any():
        raise InputError(f"line {lines[cells.index[cells == ''][0]]} names no population.")
    spelling: dict[str, str] = {}
    for cell in cells.value_counts().index:
        spelling.setdefault(labels.plain(cell).rstrip("."), " ".join(cell.split()))
    return cells.map({cell: spelling[labels.plain(cell).rstrip(".")] for cell in cells.unique()})
