"""The rows of a table: which hold figures, and what their labels say."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data import labels
from bayesmort.data.tables.layout import Layout
from bayesmort.data.tables.numbers import looks_numeric
from bayesmort.errors import InputError, listing


def body(layout: Layout, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The rows of figures and their line numbers, without blank rows and footnotes."""
    width, needed = len(layout.headings), max(*layout.values, *layout.keys.values()) + 1
    usual = len(layout.rows[len(layout.rows) // 2]) if layout.rows else 0
    rows, lines, prose = [], [], []
    for line, row in enumerate(layout.rows, layout.first_line):
        if len(row) == width and all(row) and row != layout.headings and row[0][0] != "#":
            pass
        elif not any(row) or row == layout.headings:
            continue
        elif row[0].startswith("#") or _is_prose(row, layout):
            prose.append(line)
            continue
        elif len(row) < min(needed, usual) or any(row[width:]):
            raise InputError(
                f"line {line} has {len(row)} cells where the heading has {width}. "
                "The file may be cut short, or a cell may hold the delimiter."
            )
        rows.append(row[:width] + [""] * (width - len(row)))
        lines.append(line)
    if not rows:
        raise InputError("has a heading but no rows of figures.")
    if prose:
        notes.append(f"Lines of text were passed over: {listing(prose)}.")
    return np.array(rows, dtype=object), np.array(lines)


def _is_prose(row: list[str], layout: Layout) -> bool:
    dated = [row[i] for role, i in layout.keys.items() if role in ("year", "age") and i < len(row)]
    if any(labels.parse_year(cell) or labels.parse_age(cell) for cell in dated):
        return sum(map(looks_numeric, row)) <= 1 and any(
            re.search(r"[^\W\d]{4}", row[i]) for i in layout.values if i < len(row)
        )
    figures = [row[i] for i in layout.values if i < len(row) and row[i]]
    if not dated and len(row) >= len(layout.headings) and any(map(looks_numeric, figures)):
        return False
    return sum(map(looks_numeric, figures)) <= len(figures) / 2 or not any(row[1:])


def key_frame(
    layout: Layout, cells: np.ndarray, lines: np.ndarray, notes: list[str]
) -> pd.DataFrame:
    """The parsed labels of each row, less the rows that are totals over years or have no age."""
    keys = pd.DataFrame(
        {role: cells[:, index] for role, index in layout.keys.items()}, dtype=object
    )
    parsers: dict[str, Callable[[str], Any]] = {
        "year": labels.parse_year,
        "age": labels.parse_age,
        "sex": labels.parse_sex,
    }
    keep = np.ones(len(keys), bool)
    for role in {"year", "age", "population"} & set(keys):
        unique = keys[role].unique()
        if role != "age" and len(unique) > 1:
            keep &= ~keys[role].isin(list(filter(labels.is_total, unique))).to_numpy()
        # A totals row often puts its one word in the first column and leaves the others blank.
        for row in np.flatnonzero(keys[role] == ""):
            keep[row] &= not labels.is_total(cells[row, 0])
    for role in {"age", "sex"} & set(keys):
        if unknown := [cell for cell in keys[role].unique() if labels.is_unknown(cell)]:
            keep &= ~keys[role].isin(unknown).to_numpy()
            notes.append(f"Rows of unknown {role} were left out.")
    keys = keys[keep].copy()
    if keys.empty:
        raise InputError("has no rows of figures apart from totals.")
    for role in {"population", "code"} & set(keys):
        keys[role] = _names(keys[role], role, lines)
    for role, parse in parsers.items():
        for cell in keys[role].unique() if role in keys else []:
            if parse(cell) is None and not (role == "age" and labels.is_total(cell)):
                line = lines[keys.index[keys[role] == cell][0]]
                hint = " A spreadsheet may have turned an age group into a date." * bool(
                    role == "age"
                    and re.search(r"\d[-/.]\d+[-/.]\d|\d-[a-z]{3}|[a-z]{3}-\d", cell, re.I)
                )
                raise InputError(f"line {line}: '{cell[:40]}' is not a valid {role}.{hint}")
    return keys


def _names(cells: pd.Series, role: str, lines: np.ndarray) -> pd.Series:
    """One spelling for names that differ only in case, spacing or a full stop."""
    if role == "population" and (cells == "").any() and (cells != "").any():
        raise InputError(f"line {lines[cells.index[cells == ''][0]]} names no population.")
    spelling: dict[str, str] = {}
    for cell in cells.value_counts().index:
        spelling.setdefault(labels.plain(cell).rstrip("."), " ".join(cell.split()))
    return cells.map({cell: spelling[labels.plain(cell).rstrip(".")] for cell in cells.unique()})
