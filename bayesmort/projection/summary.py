"""Medians and equal-tailed intervals, in the layout of summary.csv."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import InputError
from bayesmort.runtime.parallel import on_threads

LABELS = ["population", "sex", "quantity", "age", "year"]


def interval_columns(levels: Sequence[float]) -> dict[str, float]:
    """Column names and their probabilities. A level is a percentage or, below 1, a fraction."""
    columns = {"median": 0.5}
    for level in np.atleast_1d(levels):
        percent = round(100 * level if level < 1 else level, 9)
        if not 0 < percent < 100:
            raise InputError(f"An interval's level must be between 0 and 100, not {level}.")
        columns[f"lower{percent:g}"] = 0.5 - percent / 200
        columns[f"upper{percent:g}"] = 0.5 + percent / 200
    return columns


def quantiles(
    values: np.ndarray, axis: int, probabilities: Sequence[float], logged: bool = False
) -> np.ndarray:
    """As `np.quantile`, with the probabilities last. One sort is faster than five selections.

    If the values are `logged`, the quantiles are those of their exponentials.
    """
    ordered = np.array(np.moveaxis(values, axis, -1), order="C")
    ordered.sort(axis=-1)
    position = np.asarray(probabilities) * (ordered.shape[-1] - 1)
    low, high = (ordered[..., at(position).astype(int)].astype(float) for at in (np.floor, np.ceil))
    if logged:
        low, high = np.exp(low), np.exp(high)
    return low + (position % 1) * (high - low)


def summarise(
    name: str,
    parts: Iterable[xr.DataArray],
    levels: Sequence[float] = (80, 95),
    logged: bool = False,
) -> pd.DataFrame:
    columns = interval_columns(levels)

    def rows(part: xr.DataArray) -> pd.DataFrame:
        dims = [dim for dim in part.dims if dim != "draw"]
        found = quantiles(part.to_numpy(), part.dims.index("draw"), list(columns.values()), logged)
        cells = np.meshgrid(*(part[dim].to_numpy() for dim in dims), indexing="ij")
        labels = {dim: cell.ravel() for dim, cell in zip(dims, cells, strict=True)}
        figures = found.reshape(-1, len(columns)).T
        return pd.DataFrame(labels | dict(zip(columns, figures, strict=True)))

    table = pd.concat(on_threads(rows, parts), ignore_index=True).assign(quantity=name)
    table = table.reindex(columns=[*LABELS, *columns]).dropna(subset="median")
    return table.astype({"age": "Int64", "sex": object}).reset_index(drop=True)
