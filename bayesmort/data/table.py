"""The one input layer: any source becomes a long table of labelled figures."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Union

import numpy as np
import pandas as pd

from bayesmort.data import labels
from bayesmort.data.cells import NotATable, Sheet, file_sheets, frame_sheet
from bayesmort.data.headings import QUANTITIES, RATES, quantity_named, unit_scale
from bayesmort.data.layout import Layout, find_layout
from bayesmort.data.numbers import NotANumber, parse_numbers
from bayesmort.data.rows import body, key_frame
from bayesmort.errors import InputError, listing, unknown_name
from bayesmort.runtime import limits

if TYPE_CHECKING:
    import xarray as xr

Source = Union[str, os.PathLike[str], pd.DataFrame, "xr.Dataset"]
_UNIT_CODES = {"yr": "life_expectancy"}


class ReadOptions(TypedDict, total=False):
    """What settles a file that does not explain itself. Every reader takes these."""

    columns: Mapping[str, str] | None
    quantity: str | None
    name: str | None
    sex: str | None
    scale: float | None
    decimal: str | None
    encoding: str | None


@dataclass
class Table:
    """One row a figure: population, code, sex, year, span, age, width, quantity, value.

    `year` is the first year of a period and `span` its length. `age` is NaN for all ages.
    `quantity` is "" where the source does not say, and so is `population`.
    """

    figures: pd.DataFrame
    source: str
    path: Path | None = None
    title: str = ""
    format: str = ""
    headings: list[str] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def quantities(self) -> list[str]:
        return list(self.figures["quantity"].unique())

    def holds(self) -> str:
        words = {"": "figures of an unstated kind", "any_rate": "rates of an unstated kind"}
        return listing(words.get(name, name.replace("_", " ")) for name in self.quantities)


def load_table(source: Source, options: ReadOptions) -> Table:
    """Read a file, DataFrame or Dataset. Errors start with the name of the source."""
    _check_options(options)
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    name = str(path) if path else f"The {type(source).__name__}"
    try:
        sheets = file_sheets(path, options.get("encoding")) if path else [_object_sheet(source)]
        table = _sheets_table(sheets, options)
    except InputError as error:
        raise (NotATable if isinstance(error, NotATable) else InputError)(
            f"{name}: {error}"
        ) from None
    table.source, table.path = name, path
    return table


def _check_options(options: ReadOptions) -> None:
    for key in options:
        if key not in ReadOptions.__annotations__:
            raise unknown_name("option", key, ReadOptions.__annotations__)
    choices = {"quantity": QUANTITIES, "sex": labels.SEXES, "decimal": (".", ",")}
    for key, valid in choices.items():
        if (value := options.get(key)) is not None and value not in valid:
            raise unknown_name(key, value, valid)
    if (scale := options.get("scale")) is not None and not 0 < scale < np.inf:
        raise InputError(f"scale must be a positive number, not {scale}.")


def _object_sheet(source: Any) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return frame_sheet(source)
    if not hasattr(source, "to_dataframe"):
        raise InputError("is not a path, a DataFrame or an xarray Dataset.")
    frame = source.to_dataframe()
    frame = frame.reset_index(drop=frame.index.names == [None])
    if "age_width" in frame:
        last = (frame["age"] + frame["age_width"] - 1).map("-{:.0f}".format).replace("-inf", "+")
        frame["age"] = frame["age"].astype(str) + last
    if "rate" in frame and hasattr(source, "attrs") and "notes" in source.attrs:
        frame = frame.rename(columns={"rate": "mx"})  # our own datasets hold central rates
    return frame_sheet(frame)


def _sheets_table(sheets: list[Sheet], options: ReadOptions) -> Table:
    tables, refusals = [], []
    for sheet in sheets:
        try:
            layout = find_layout(sheet, options.get("columns") or {})
            tables.append(_layout_table(layout, sheet, options))
        except NotATable as refusal:
            refusals.append((len(sheet.rows), str(refusal)))
        except InputError as error:
            raise InputError(f"sheet '{sheet.name}', {error}" if sheet.name else error) from None
    if not tables:
        raise NotATable(max(refusals, default=(0, "is empty."))[1])
    table = tables[0]
    table.figures = pd.concat([each.figures for each in tables], ignore_index=True)
    table.notes = list(dict.fromkeys(note for each in tables for note in each.notes))
    if table.figures["population"].nunique() > limits.POPULATIONS:
        raise InputError(f"holds more than the limit of {limits.POPULATIONS:,} populations.")
    return table


def _layout_table(layout: Layout, sheet: Sheet, options: ReadOptions) -> Table:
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
        _settle_open_age(figures),
        source="",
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


def _settle_open_age(figures: pd.DataFrame) -> pd.DataFrame:
    """Start Eurostat's open group after the last age that has a value in the same series."""
    unsettled = figures["age"] == labels.AFTER_LAST
    if not unsettled.any():
        return figures
    end = (figures["age"] + figures["width"]).where(figures["value"].notna() & ~unsettled)
    series = [figures[name] for name in ("population", "sex", "year", "quantity")]
    start = end.groupby(series).transform("max")
    figures = figures.assign(age=figures["age"].mask(unsettled, start))
    empty_top = ~unsettled & (figures["age"] >= start)
    return figures[start.notna() & ~empty_top].reset_index(drop=True)
