"""The one input layer: any source becomes a long table of labelled figures."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

import numpy as np
import pandas as pd

from bayesmort.data import labels
from bayesmort.data.publishers import READERS
from bayesmort.data.publishers.un import downloads
from bayesmort.data.tables.cells import NotATable, Sheet, file_sheets, frame_sheet
from bayesmort.data.tables.figures import Facts, ReadOptions, Table
from bayesmort.data.tables.general import read_sheet
from bayesmort.data.tables.headings import QUANTITIES
from bayesmort.errors import InputError, unknown_name
from bayesmort.runtime import limits

if TYPE_CHECKING:
    import xarray as xr

Source = Union[str, os.PathLike[str], pd.DataFrame, "xr.Dataset"]


def load_table(
    source: Source, options: ReadOptions, wanted: downloads.Filter | None = None
) -> Table:
    """Read a file, DataFrame or Dataset. Errors start with the name of the source.

    `wanted` says which figures of a very large file must be kept.
    """
    _check_options(options)
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    name = str(path) if path else f"The {type(source).__name__}"
    try:
        table = (path and downloads.read_file(path, options, wanted)) or _sheets_table(
            file_sheets(path, options.get("encoding")) if path else [_object_sheet(source)], options
        )
    except InputError as error:
        raise (NotATable if isinstance(error, NotATable) else InputError)(
            f"{name}: {error}"
        ) from None
    table.source, table.path = name, path
    _year_end_as_new_year(table)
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
            known = next(filter(None, (read(sheet, options) for read in READERS)), None)
            tables.append(known or read_sheet(sheet, options, Facts()))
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


def _year_end_as_new_year(table: Table) -> None:
    counts = (table.figures["quantity"] == "population") & table.figures["age"].notna()
    if table.date == "31 December" and counts.any():
        table.figures["year"] += counts
        table.date = "1 January"
        table.notes.append("Populations on 31 December count as those of the next 1 January.")
