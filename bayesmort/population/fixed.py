"""A plain table of years and values, as an input without uncertainty."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.fertility import check_fertility
from bayesmort.data.grid import notes_of, with_notes
from bayesmort.data.life_expectancy import check_life_expectancy
from bayesmort.data.migration import read_migration
from bayesmort.data.side_tables import yearly_values
from bayesmort.data.tables.cells import NotATable, is_netcdf
from bayesmort.demography.observed_curves import Observed
from bayesmort.errors import InputError, spans
from bayesmort.models.mortality.life_expectancy.shipped import patterns_of
from bayesmort.notes import Code, Note
from bayesmort.projection.exchange import as_projection

_NAMES = {"fertility": "tfr", "mortality": "e0", "migration": "migration"}
# Women's lead in years, about the world's.
_USUAL_LEAD = 5.0


def fixed_input(source: Any, component: str, population: str, **text: Any) -> Any:
    """The input that a table stands for, with straight lines between its years; else `source`."""
    if component == "migration" and isinstance(source, xr.Dataset):
        return _without_gaps(source)
    if (table := _table(source, _NAMES[component], text)) is None:
        return source
    if component == "migration" and isinstance(source, str | os.PathLike):
        return _without_gaps(read_migration(source, **text))  # which knows of thousands
    years = np.arange(table.index[0], table.index[-1] + 1)
    table = table.reindex(years).interpolate(limit_area="inside")
    if table.isna().any(axis=None):
        held = " and ".join(f"{sex} for {spans(v.dropna().index)}" for sex, v in table.items())
        raise InputError(f"The fixed {component} has {held}. The sexes need the same years.")
    note = _note(component)
    if component != "mortality":
        if list(table) != ["total"]:
            return source
        values = xr.DataArray([table["total"]], {"population": [population], "year": years})
        if component == "migration":
            return with_notes(values.to_dataset(name="migration"), [note])
        tfr = check_fertility(values.to_dataset(name="tfr"))["tfr"]
        return as_projection("fertility", tfr, model="fixed", notes=[note])
    lead = ""
    if list(table) == ["total"]:
        table = table["total"].to_frame("female").assign(male=table["total"])
        table += [_USUAL_LEAD / 2, -_USUAL_LEAD / 2]
        lead = f" Women lead men by {_USUAL_LEAD:g} years: give a column `sex` to say otherwise."
    coords = {"population": [population], "sex": list(table), "year": years}
    e0 = check_life_expectancy(xr.Dataset({"e0": (tuple(coords), [table.T])}, coords))["e0"]
    before = e0.isel(year=[0]).assign_coords(year=[years[0] - 1]).to_dataset()
    curves = patterns_of(Observed.of(before))
    curves["residual_loading"] = 0 * curves["residual_loading"]
    notes = [_note(component, f"{lead} Rates by age are those that are typical of each e0.")]
    return as_projection("life expectancy", e0, before, "fixed", details=curves, notes=notes)


def _note(component: str, more: str = "") -> str:
    text = f"The {component} is fixed by a table, with straight lines between its years.{more}"
    return Note(text, Code.FIXED_INPUT)


def _without_gaps(data: xr.Dataset) -> xr.Dataset:
    if set(data.dims) != {"year"} or (np.diff(data["year"]) == 1).all():
        return data
    years = np.arange(data["year"][0].item(), data["year"][-1].item() + 1)
    return with_notes(data.interp(year=years), [*notes_of(data), _note("migration")])


def _table(source: Any, name: str, text: Mapping[str, Any]) -> pd.DataFrame | None:
    if isinstance(source, pd.Series | Mapping) and not isinstance(source, xr.Dataset):
        source = pd.Series(source).rename_axis("year").reset_index(name="value")
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if not path.is_file() or is_netcdf(path) or path.stat().st_size > 100_000:
            return None
    elif not isinstance(source, pd.DataFrame):
        return None
    try:
        return yearly_values(source, name, **text)
    except NotATable:
        if isinstance(source, pd.DataFrame):
            raise
        return None
