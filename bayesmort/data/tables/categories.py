"""Labels that are not year, age, sex or place: cause, nationality, week, estimate or projection."""

import re

import numpy as np
import pandas as pd

from bayesmort.data.labels import is_total, plain, squashed
from bayesmort.data.tables.figures import IDENTITY, Table
from bayesmort.data.tables.headings import PROJECTED
from bayesmort.data.tables.layout import Layout
from bayesmort.data.tables.numbers import are_numeric
from bayesmort.data.tables.rows import Body
from bayesmort.errors import InputError, listing

_PARTS_OF_YEAR = {"week": "weekly", "month": "monthly", "quarter": "quarterly"}
_MOST_CATEGORIES = 500


def settle(table: Table, body: Body, layout: Layout) -> None:
    """Where figures differ only by such a label, keep their total, or else record the label."""
    figures, roles = table.figures, layout.roles
    rows, columns = len(body.lines), len(roles.values)
    spare = roles.unused + [
        at for role, at in roles.keys.items() if role in ("unit", "type", "indicator")
    ]
    by_row = {f"{roles.headings[at] or 'label'}|{at}": body.cells[:, at] for at in spare}
    by_row["section|"] = np.array([each.category or "" for each in body.sections], dtype=object)
    found = {
        name: pd.Categorical.from_codes(np.tile(codes, columns), unique)
        for name, (codes, unique) in zip(by_row, map(pd.factorize, by_row.values()), strict=True)
        if len(unique) <= _MOST_CATEGORIES and any(unique)
    }
    if any(above := [label.category or "" for label in roles.values.values()]):
        found["heading|"] = pd.Categorical(np.repeat(above, rows))
    labels = pd.DataFrame(found, figures.index)
    _mark_projections(figures, labels)
    _keep_totals(figures, labels)
    _refuse_parts_of_years(figures, labels)
    _note_mixtures(table, labels)
    if not table.publisher:
        _note_constants(
            table, labels, {str(roles.keys.get(role)) for role in ("indicator", "unit")}
        )


def _name(column: str) -> str:
    return column.rpartition("|")[0]


def _is_whole(label: str) -> bool:
    return is_total(label) or bool(re.match(r"(total|all)\b|t$|both\b", plain(label)))


def _mark_projections(figures: pd.DataFrame, labels: pd.DataFrame) -> None:
    for _, column in labels.items():
        later = [
            each for each in column.cat.categories if PROJECTED.search(each) and len(each) < 30
        ]
        if 0 < len(later) < len(column.cat.categories):
            figures["projected"] = column.isin(later) | figures.get("projected", False)


def _keep_totals(figures: pd.DataFrame, labels: pd.DataFrame) -> None:
    if labels.empty:
        return
    identity = figures.groupby([key for key in IDENTITY if key in figures], dropna=False).ngroup()
    telling = []
    for name, column in labels.items():
        live = figures["left_out"] == ""
        if not identity[live].duplicated().any():
            return
        if column[live].groupby(identity[live]).nunique().max() < 2:
            continue
        whole = list(filter(_is_whole, column.cat.categories))
        if len(whole) == 1 and (live & (column == whole[0])).any():
            reason = f"they are parts of '{whole[0]}' by {_name(name)}"
            figures["left_out"] = figures["left_out"].mask(live & (column != whole[0]), reason)
        else:
            telling.append(name)
    if telling and identity[figures["left_out"] == ""].duplicated().any():
        worded = [n for n in telling if not are_numeric(labels[n].cat.categories.to_numpy()).any()]
        name = min(worded or telling, key=lambda each: len(labels[each].cat.categories))
        figures["category"] = f"{_name(name)}: " + labels[name].astype(str)


def _refuse_parts_of_years(figures: pd.DataFrame, labels: pd.DataFrame) -> None:
    events = (figures["left_out"] == "") & (figures["quantity"] != "population")
    for name, column in labels.items():
        word = _PARTS_OF_YEAR.get(squashed(_name(name)))
        if word and not all(_is_whole(cell) or not cell for cell in column[events].unique()):
            raise InputError(f"holds {word} figures. Give figures for whole calendar years.")


def _note_mixtures(table: Table, labels: pd.DataFrame) -> None:
    """Say so if some figures are for a whole, such as 'All areas', and others only for a part."""
    figures = table.figures[table.figures["left_out"] == ""]
    for name, column in labels.loc[figures.index].items():
        held = [cell for cell in column.unique() if cell]
        if 0 < sum(map(is_total, held)) < len(held) and all(
            column.groupby(figures[key], dropna=False).nunique().max() > 1 for key in ("age", "sex")
        ):
            table.notes.append(
                f"The figures are not all for the same {_name(name)}: {listing(held)}."
            )


def _note_constants(table: Table, labels: pd.DataFrame, understood: set[str]) -> None:
    """A table that is all for 'Cause: cancer' should not pass for all deaths without a word."""
    constant = [
        f"{_name(name)}: {cell[:40]}"
        for name, column in labels.items()
        if len(column.cat.categories) == 1 and name.rpartition("|")[2] not in understood
        for cell in column.cat.categories
        if not _is_whole(cell)
    ]
    if constant:
        table.notes.append(f"Every figure also has these labels: {listing(constant)}.")
