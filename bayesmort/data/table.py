"""The one input layer: any source becomes a long table of labelled figures."""

import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

import numpy as np
import pandas as pd

from bayesmort.data import labels
from bayesmort.data.calendar import DATES, NEW_YEAR, YEAR_END
from bayesmort.data.publishers import READERS
from bayesmort.data.publishers.un import downloads
from bayesmort.data.publishers.un.packages import un_file
from bayesmort.data.tables.cells import NotATable, Sheet, file_sheets, frame_sheet
from bayesmort.data.tables.described import parts_for, read_parts
from bayesmort.data.tables.figures import Facts, ReadOptions, Table, known_date, one_date
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import QUANTITIES, Column
from bayesmort.data.tables.layout_file import layout_name, read_layout
from bayesmort.data.tables.numbers import looks_numeric
from bayesmort.data.tables.titles import sheet_label
from bayesmort.data.tables.totals import check_totals
from bayesmort.errors import InputError, listing, unknown_name
from bayesmort.notes import distinct
from bayesmort.runtime import limits

if TYPE_CHECKING:
    import xarray as xr

Source = Union[str, os.PathLike[str], pd.DataFrame, "xr.Dataset"]


def load_table(
    source: Source,
    options: ReadOptions,
    wanted: downloads.Filter | None = None,
    date: str | None = None,
    compact: bool = False,
) -> Table:
    """Read a file, DataFrame or Dataset, with counts in persons.

    `wanted` says which figures of a very large file must be kept. `date` is that of its
    population counts, by the user's word. `compact` leaves its labels as pandas' categories.
    """
    table = table_as_stated(source, options, wanted, date, compact)
    if table.in_thousands:
        table.figures["value"] *= 1000
        table.in_thousands = False
        table.units.append("Figures were multiplied by 1000: the UN counts in thousands (--scale).")
        table.notes.append(table.units[-1])
    return table


def table_as_stated(
    source: Source,
    options: ReadOptions,
    wanted: downloads.Filter | None = None,
    date: str | None = None,
    compact: bool = False,
) -> Table:
    """Errors start with the name of the source."""
    check_options(options)
    given = "" if date is None else known_date(date)
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    name = str(path) if path else f"The {type(source).__name__}"
    layout = options.get("layout")
    parts = [] if layout is None else read_layout(layout, options)
    try:
        if parts:
            parts = parts_for(path, parts)
            sheets = source_sheets(source, parts[0].encoding or None)
            table = _joined(read_parts(sheets, parts, options))
        elif path and (download := un_file(path, options, wanted)):
            table = download
        else:
            table = _sheets_table(source_sheets(source, options.get("encoding")), options)
        if table.figures["population"].nunique() > limits.POPULATIONS:
            raise InputError(f"holds more than the limit of {limits.POPULATIONS:,} populations.")
        check_totals(table)
    except InputError as error:
        name += f", by {layout_name(layout)}" * bool(parts)
        raise (NotATable if isinstance(error, NotATable) else InputError)(
            f"{name}: {error}"
        ) from None
    table.source, table.path = name, path
    for key, cells in () if compact else table.figures.select_dtypes("category").items():
        table.figures[key] = cells.cat.categories.take(cells.cat.codes)
    table.notes += table.accounts()
    if (own := str(getattr(source, "attrs", {}).get("date"))) in DATES:
        table.date = table.date or own
    _settle_date(table, given)
    return table


def check_options(options: Mapping[str, Any]) -> None:
    for key in options:
        if key not in ReadOptions.__annotations__:
            raise unknown_name("option", key, ReadOptions.__annotations__)
    choices = {"quantity": QUANTITIES, "sex": labels.SEXES, "decimal": (".", ",")}
    for key, valid in choices.items():
        if (value := options.get(key)) is not None and value not in valid:
            raise unknown_name(key, value, valid)
    if (scale := options.get("scale")) is not None and not 0 < scale < np.inf:
        raise InputError(f"scale must be a positive number, not {scale}.")


def source_sheets(source: Source, encoding: str | None) -> list[Sheet]:
    if isinstance(source, str | os.PathLike):
        return file_sheets(Path(source).expanduser(), encoding)
    return [_object_sheet(source)]


def guessed_table(sheet: Sheet, options: ReadOptions) -> Table:
    """By its publisher's practice, or else by its headings."""
    known = next(filter(None, (read(sheet, options) for read in READERS)), None)
    return known or read_sheet(sheet, options, Facts())


def _object_sheet(source: Any) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return frame_sheet(source)
    if not hasattr(source, "to_dataframe"):
        raise InputError("is not a path, a DataFrame or an xarray Dataset.")
    frame = source.to_dataframe().drop(columns=labels.BEFORE_CHANGE, errors="ignore")
    frame = frame.reset_index(drop=frame.index.names == [None])
    if "age_width" in frame:
        last = (
            (frame["age"] + frame.pop("age_width") - 1).map("-{:.0f}".format).replace("-inf", "+")
        )
        frame["age"] = frame["age"].astype(str) + last
    if "rate" in frame and hasattr(source, "attrs") and "notes" in source.attrs:
        frame = frame.rename(columns={"rate": "mx"})  # our own datasets hold central rates
    return frame_sheet(frame)


def _sheets_table(sheets: list[Sheet], options: ReadOptions) -> Table:
    tables, refusals = {}, []
    for sheet in sheets:
        try:
            tables[sheet.name] = guessed_table(sheet, options)
        except NotATable as refusal:
            numbers = sum(looks_numeric(cell) for row in sheet.rows for cell in row[1:])
            refusals.append((numbers, len(sheet.rows), sheet.name, refusal))
        except InputError as error:
            raise InputError(f"sheet '{sheet.name}', {error}" if sheet.name else error) from None
    if not tables:
        raise max(refusals, key=lambda each: each[:2])[3] if refusals else NotATable("is empty.")
    for name, each in tables.items():
        if len(tables) > 1 and "category" not in each.figures:
            each.figures["category"] = f"sheet: {name}"
    table = _joined(list(tables.values()))
    for numbers, _, name, reason in refusals:
        if numbers and sheet_label(name) != Column():
            raise InputError(f"sheet '{name}' {reason}")
        table.leave_out(numbers, f"the sheet '{name}' holds no table that we know")
    if wordy := [name for numbers, rows, name, _ in refusals if rows and not numbers]:
        table.notes.append(f"Sheets of text that are not read: {listing(wordy, 40)}.")
    return table


def _joined(tables: list[Table]) -> Table:
    first, *others = tables
    if not others:
        return first
    first.date = one_date(table.date for table in tables)
    first.figures = pd.concat([table.figures for table in tables], ignore_index=True)
    first.notes = distinct(note for table in tables for note in table.notes)
    first.units = distinct(unit for table in tables for unit in table.units)
    first.unused = distinct(name for table in tables for name in table.unused)
    first.sex_from_name = any(table.sex_from_name for table in tables)
    first.year_from_title = any(table.year_from_title for table in tables)
    first.left_out = sum((table.left_out for table in tables), Counter())
    return first


def _settle_date(table: Table, given: str) -> None:
    counts = table.figures["quantity"].isin(["population", ""])
    if given and counts.any():
        if table.date not in ("", given):
            raise InputError(
                f"{table.source} has counts that are dated '{table.date}', by its own words or by "
                f"its publisher's practice, but --date says '{given}'. Leave out --date."
            )
        table.date = given
    if table.date == YEAR_END and counts.any():
        table.figures["year"] += counts
        table.date = NEW_YEAR
        table.notes.append("Populations on 31 December count as those of the next 1 January.")
