"""A sheet as a long table of labelled figures."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data import labels
from bayesmort.data.tables.ages import settle_open_age
from bayesmort.data.tables.cells import NotATable, Sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.headings import RATES, quantity_named, unit_scale
from bayesmort.data.tables.layout import Layout, find_layout
from bayesmort.data.tables.numbers import NotANumber, parse_numbers
from bayesmort.data.tables.rows import body, key_frame
from bayesmort.errors import InputError, listing

_UNIT_CODES = {"yr": "life_expectancy"}


def read_sheet(sheet: Sheet, options: ReadOptions, facts: Facts) -> Table:
    options = options | {
        "quantity": options.get("quantity") or facts.quantity,
        "sex": facts.sex or options.get("sex"),
    }
    layout = find_layout(sheet, options.get("columns") or {})
    if re.search(r"\(cohort|cohort (total )?fertility|birth cohort", layout.title.text, re.I):
        raise NotATable("holds figures by birth cohort. Give figures by calendar year.")
    notes = [sheet.note] if sheet.note else []
    cells, lines = body(layout, notes)
    keys = key_frame(layout, cells, lines, notes)
    cells, lines = cells[keys.index], lines[keys.index]
    quantities = {column.quantity or layout.title.quantity for column in layout.values.values()}
    small = quantities <= {"tfr", "life_expectancy"} or options.get("quantity") == "tfr"
    block = cells[:, list(layout.values)]
    try:
        numbers = parse_numbers(block, options.get("decimal"), sheet.delimiter, small)
    except NotANumber as error:
        row, column = np.argwhere(block == error.cell)[0]
        heading = layout.headings[list(layout.values)[column]]
        raise InputError(f"line {lines[row]}, column '{heading}': {error}.") from None
    figures = _melt(layout, sheet, keys.assign(line=lines), numbers, options)
    if scaled := sorted(set(figures["scale"]) - {1.0}):
        notes.append(
            f"Figures were multiplied by {listing(f'{s:g}' for s in scaled)} for their unit."
        )
    figures["value"] *= figures.pop("scale")
    kind = {"": "table", " ": "aligned text", "\t": "tab-separated text"}
    form = kind.get(sheet.delimiter, f"text separated by '{sheet.delimiter}'")
    return Table(
        settle_open_age(figures),
        publisher=facts.publisher,
        title=layout.title.text,
        format="workbook" if sheet.name else ", ".join(filter(None, [form, sheet.encoding])),
        headings=layout.headings,
        unused=layout.unused,
        notes=notes,
    )


def _melt(
    layout: Layout, sheet: Sheet, keys: pd.DataFrame, numbers: np.ndarray, options: ReadOptions
) -> pd.DataFrame:
    columns, title = list(layout.values.values()), layout.title
    rows = len(keys)

    def labelled(
        role: str, parse: Callable[[str], Any], default: Any, parts: int = 1
    ) -> np.ndarray:
        """One label a figure, from its row, else from its column, else the default."""
        if role in keys:
            position, unique = pd.factorize(keys[role])
            position = np.tile(position, len(columns))
        else:
            unique = [getattr(column, role, None) for column in columns]
            position = np.repeat(np.arange(len(columns)), rows)
        parsed = [(parse(cell) if cell else None) or default for cell in unique]
        return np.array(parsed, dtype=object).reshape(-1, parts)[position].T

    period = labels.parse_year(title.year or sheet.name) or (np.nan, 1, "")
    year, span, mark = labelled("year", labels.parse_year, period, 3)
    age, width = labelled("age", labels.parse_age, (np.nan, np.nan), 2)
    sex = options.get("sex") or title.sex or labels.parse_sex(sheet.name) or ""
    code = labelled("code", str, "")[0]
    place = labelled("population", str, title.population or "")[0]
    figures = pd.DataFrame(
        {
            "population": np.where(place == "", code, place),
            "code": code,
            "sex": labelled("sex", labels.parse_sex, sex)[0],
            "year": year.astype(float),
            "span": span.astype(int),
            "mark": mark,
            "age": age.astype(float),
            "width": width.astype(float),
            "quantity": _quantities(layout, sheet, keys, options),
            "value": numbers.T.ravel(),
            "line": np.tile(keys["line"], len(columns)),
        }
    )
    for role in {"variant", "type", "trajectory", "last_observed"} & set(keys):
        figures[role] = np.tile(keys[role], len(columns))
    if (name := options.get("name")) and figures["population"].nunique() == 1:
        figures["population"] = name
    figures["scale"] = _scales(layout, keys, figures["quantity"], options)
    return figures[figures["quantity"] != "other"].reset_index(drop=True)


def _quantities(
    layout: Layout, sheet: Sheet, keys: pd.DataFrame, options: ReadOptions
) -> np.ndarray:
    stated = layout.title.quantity or quantity_named(sheet.name)
    by_row = np.full(len(keys), options.get("quantity") or stated or "", dtype=object)
    if "indicator" in keys and not (options.get("quantity") and keys["indicator"].nunique() == 1):
        named = {cell: quantity_named(cell) or "other" for cell in keys["indicator"].unique()}
        if set(named.values()) == {"other"}:
            raise NotATable(
                f"holds {listing(named)}. If that is known here, say so with --quantity."
            )
        by_row = keys["indicator"].map(named).to_numpy(object)
    elif "unit" in keys and not by_row[0]:
        by_row = np.array([_UNIT_CODES.get(cell.lower(), "") for cell in keys["unit"]], object)
    return np.concatenate(
        [
            by_row
            if column.quantity in (None, "value")
            or (column.quantity == "any_rate" and by_row[0] in RATES)
            else np.full(len(keys), column.quantity, dtype=object)
            for column in layout.values.values()
        ]
    )


def _scales(
    layout: Layout, keys: pd.DataFrame, quantity: pd.Series, options: ReadOptions
) -> np.ndarray:
    """'Per 1,000' in a title can only be meant for rates, and 'thousands' only for counts."""
    is_rate = quantity.isin([*RATES, ""]).to_numpy()
    is_count = ~quantity.isin([*RATES, "tfr", "life_expectancy"]).to_numpy()
    given = options.get("scale") or layout.title.scale or 1.0
    scale = np.where(is_rate if given < 1 else is_count, given, 1.0)
    if options.get("scale"):
        return np.where(quantity == "tfr", given, scale) if given < 1 else scale
    for role in {"unit", "indicator"} & set(keys):
        units = {c: 1e3 if c.upper() == "THS" else unit_scale(c)[0] for c in keys[role].unique()}
        by_row = np.tile(keys[role].map(units).to_numpy(float), len(layout.values))
        scale = np.where(np.isnan(by_row), scale, by_row)
    own = np.repeat([column.scale or np.nan for column in layout.values.values()], len(keys))
    return np.where(np.isnan(own), scale, own)
