"""Death rates by age for trajectories of life expectancy, made when they are read.

A rate is the population's curve at that level of e0, plus a residual that walks at random in a
few smooth shapes. It depends on the seed and its own labels, and not on what else is selected.
"""

import zlib
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.level_curves import Field, matched
from bayesmort.storage.netcdf import BLOCK

# Summaries and tidy exports include the rates of so many populations without being asked.
FEW_POPULATIONS = 5
_DIMS = ("population", "sex", "draw", "year", "age")
_ROWS_AT_ONCE = 20_000


def has_rates_on_demand(trajectories: xr.Dataset, details: xr.Dataset) -> bool:
    return "log_rate" not in trajectories and "last_curve" in details


def with_rates(trajectories: xr.Dataset, details: xr.Dataset, seed: int) -> xr.Dataset:
    """The trajectories with a `log_rate` of which only what is selected is ever computed."""
    rates = indexing.LazilyIndexedArray(_LogRates(trajectories["e0"], details, seed))
    return trajectories.assign_coords(age=np.arange(OPEN_AGE + 1)).assign(
        log_rate=xr.Variable(_DIMS, rates)
    )


class Curves:
    """The curves of a result's populations, at each e0 in `level_curves.LEVELS`."""

    def __init__(self, details: xr.Dataset) -> None:
        self.details = details
        self._field = cache(self._new_field)

    def of_sex(self, name: str, sex: str) -> np.ndarray:
        values = self.details[name].astype(float)
        return (
            values.mean("field_sex") if sex == "total" else values.sel(field_sex=sex)
        ).to_numpy()

    def _new_field(self, sex: str) -> Field:
        names = ("typical_curve", "field_decline", "field_shift")
        return Field(sex, *(self.of_sex(name, sex) for name in names))

    def table(self, population: str, sex: str) -> np.ndarray:
        """Log rates (level, age 0 to 110+), without the residual."""
        last = self.details["last_curve"].sel(population=population, sex=sex).to_numpy()
        return self._field(sex).table(last.astype(float) if np.isfinite(last).all() else None)


class _LogRates(BackendArray):
    def __init__(self, e0: xr.DataArray, details: xr.Dataset, seed: int) -> None:
        self.e0, self.curves, self.seed = e0, Curves(details), seed
        self.shape, self.dtype = (*e0.shape, OPEN_AGE + 1), np.dtype(np.float32)
        self._table = cache(lambda *labels: self.curves.table(*labels).astype(np.float32))

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._selected)

    def _selected(self, key: Sequence[Any]) -> np.ndarray:
        positions = [np.arange(size)[each] for size, each in zip(self.shape, key, strict=True)]
        *rest, ages = map(np.atleast_1d, positions)
        e0 = self.e0[tuple(rest)].compute()
        found = np.empty((*e0.shape, len(ages)), np.float32)
        if found.size:
            draws = max(1, _ROWS_AT_ONCE // e0.sizes["year"])
            for i, population in enumerate(e0["population"].to_numpy().tolist()):
                walk = self._walk(population, e0["draw"].to_numpy(), e0["year"].to_numpy())
                for j, sex in enumerate(e0["sex"].to_numpy().tolist()):
                    table = self._table(population, sex)
                    loading = self.curves.of_sex("residual_loading", sex)
                    for rows in (slice(n, n + draws) for n in range(0, len(walk), draws)):
                        levels = e0.data[i, j, rows]
                        residual = walk[rows].reshape(levels.size, -1) @ loading
                        rates = matched(table, levels.ravel(), residual, sex)
                        found[i, j, rows] = rates[:, ages].reshape(*levels.shape, -1)
        if not np.isfinite(found).all():
            raise RuntimeError("No curve of death rates was found for a projected e0.")
        return found.reshape([len(each) for each in positions if each.ndim])

    def _walk(self, population: str, draws: np.ndarray, years: np.ndarray) -> np.ndarray:
        """(draw, year, component). A population without a curve of its own starts out unsure."""
        details = self.curves.details
        own = details.sel(population=population)
        typical = np.isnan(own["last_curve_year"].item())
        start = int(own["last_e0_year" if typical else "last_curve_year"])
        elapsed = np.maximum(years - start, 0)
        walk = np.empty((len(draws), len(years), details.sizes["component"]))
        for block in np.unique(draws // BLOCK):
            rng = np.random.default_rng([self.seed, zlib.crc32(population.encode()), block])
            steps = rng.standard_normal((elapsed.max() + 1, BLOCK, walk.shape[-1]))
            steps[0] *= typical * np.sqrt(details["residual_head_start"].item())
            inside = draws // BLOCK == block
            walk[inside] = steps.cumsum(axis=0)[elapsed][:, draws[inside] % BLOCK].swapaxes(0, 1)
        return walk
