"""Projections from elsewhere: the files of other programs, such as bayesTFR, and known values."""

import os
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

from bayesmort.data import grid
from bayesmort.data.advice import advised
from bayesmort.data.fertility import HIGHEST_TFR
from bayesmort.data.places import name_by_code, with_un_codes
from bayesmort.data.table import ReadOptions, Source, load_table
from bayesmort.data.tables.cells import is_netcdf
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.errors import InputError, spans
from bayesmort.projection.ensemble import Projection, load


@advised
def read_trajectories(source: Source, **options: Unpack[ReadOptions]) -> Projection:
    """Read an ensemble of TFR, e0 or death rates: bayesPop's files, or a tidy export.

    Populations given only by `LocID` get their UN names. An e0 file of bayesPop's does not say
    its sex, so pass `sex`.

    Parameters
    ----------
    source : path, DataFrame or Dataset
        A table with the columns Year, Trajectory, and TF, e0 or mx.
    **options
        As for `read_mortality`.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> frame = pd.DataFrame({"LocID": 404, "Year": 2030, "Trajectory": [1, 2], "TF": [2.6, 3.0]})
    >>> bm.read_trajectories(frame).populations
    ['Kenya']
    """
    table = load_table(source, options)
    kind = next(
        (name for name in ("tfr", "rate", "life_expectancy") if name in table.quantities), None
    )
    if kind is None or "trajectory" not in table.figures:
        raise InputError(
            f"{table.source} is not a file of trajectories: it needs the columns Year, "
            "Trajectory, and TF, e0 or mx. A fixed table has only year, value and perhaps sex."
        )
    name_by_code(table)
    grid.name_populations(table, grid.fallback_name(table))
    figures = grid.with_years(grid.figures_of(table, kind), table.source)
    figures["year"] = grid.period_years(figures)
    labels = sorted(figures["trajectory"].unique(), key=lambda label: (len(label), label))
    figures["draw"] = figures["trajectory"].map({label: i for i, label in enumerate(labels)})
    highest = {"tfr": HIGHEST_TFR, "rate": 50, "life_expectancy": 150}[kind]
    impossible = (figures["value"] <= 0) | (figures["value"] > highest)
    grid.refuse_rows(figures, impossible, f"{{value:g}} is outside 0 to {highest}", table.source)
    dims = ["population", *["sex"] * (kind != "tfr"), "draw", "year", *["age"] * (kind == "rate")]
    if kind != "tfr" and (figures["sex"] == "").any():
        raise InputError(
            f"{table.source} does not say which sex it is for. Give sex='female' or 'male'."
        )
    grid.refuse_duplicates(figures, dims, table.source)
    values = grid.to_array(figures, dims).drop_vars("age_width", errors="ignore")
    if values.isnull().any():
        lacking = values["year"][
            values.isnull().any([dim for dim in dims if dim != "year"])
        ].to_numpy()
        raise InputError(f"{table.source}: some trajectories have no value for {spans(lacking)}.")
    if kind == "rate" and not np.array_equal(
        values["age"], np.arange(values["age"][0].item(), OPEN_AGE + 1)
    ):
        raise InputError(f"{table.source}: rates are needed at single ages through {OPEN_AGE}+.")
    name = {"tfr": "tfr", "rate": "log_rate", "life_expectancy": "e0"}[kind]
    trajectories = xr.Dataset({name: np.log(values) if kind == "rate" else values})
    return Projection(
        "fertility" if kind == "tfr" else "mortality",
        with_un_codes(trajectories, figures),
        specification={"model": "imported"},
        notes=tuple(table.notes),
    )


def opened(source: Any) -> Any:
    """A path as the result, or the file of trajectories, that it names."""
    if not isinstance(source, str | os.PathLike):
        return source
    path = Path(source).expanduser()
    return read_trajectories(path) if path.is_file() and not is_netcdf(path) else load(path)


def as_projection(
    kind: str,
    values: xr.DataArray,
    history: xr.Dataset | None = None,
    model: str = "observed",
    **more: Any,
) -> Projection:
    """Known values as a projection of one draw."""
    trajectories = values.expand_dims(draw=[0]).transpose(
        "population", "sex", "draw", ..., missing_dims="ignore"
    )
    history = xr.Dataset() if history is None else history
    return Projection(
        kind, trajectories.to_dataset(), history, specification={"model": model}, **more
    )
