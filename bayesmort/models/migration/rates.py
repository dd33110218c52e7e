"""Net migration rates: checked, made from counts, and as the five-year periods of the models."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.calendar import PERIOD, year_step
from bayesmort.data.grid import with_dimensions
from bayesmort.data.mortality_checks import first_cell
from bayesmort.data.places import region_of
from bayesmort.errors import InputError, listing

USUAL_SIZE = 5e6
# Nobody can lose or gain more than twice the mean population.
_LARGEST_RATE = 2000


def check_rates(data: xr.Dataset) -> xr.Dataset:
    """The data in their standard shape, on a regular grid of years."""
    data = with_dimensions(data, ("population", "year"))
    if "rate" in data and "count" not in data:  # as from read_migration
        data = data.assign(count=data.get("migration", data["rate"] * np.nan))
    if not {"count", "rate"} <= set(data) or data["rate"].ndim > 2 or data["count"].ndim > 2:
        raise InputError(
            "This model needs net migration by population and year as a `rate` per 1,000, best "
            f"with its `count`, as in read_wpp(folder).migration; found {listing(data)}."
        )
    if (bad := abs(data["rate"]) > _LARGEST_RATE).any():
        raise InputError(f"A rate beyond {_LARGEST_RATE:,} per 1,000: {first_cell(bad)}.")
    if (bad := data["rate"] * data["count"] < 0).any():
        raise InputError(f"The rate and the count differ in sign: {first_cell(bad)}.")
    years = data["year"][data["rate"].notnull().any("population")].to_numpy()
    if not len(years):
        raise InputError("Every migration rate is missing.")
    return data[["count", "rate"]].reindex(
        year=np.arange(years[0], years[-1] + 1, year_step(years))
    )


@dataclass(frozen=True)
class Rates:
    """`rate` and `size`, the population, are (population, year)."""

    populations: np.ndarray
    regions: np.ndarray
    years: np.ndarray
    rate: np.ndarray
    size: np.ndarray

    @classmethod
    def of(cls, data: xr.Dataset) -> "Rates":
        names = data["population"].to_numpy()
        codes = data["code"].to_numpy() if "code" in data.coords else [-1] * len(names)
        regions = [region_of(str(n), code) or n for n, code in zip(names, codes, strict=True)]
        size = (1000 * data["count"] / data["rate"].where(data["rate"] != 0)).to_numpy()
        size = _bridged(np.where(size > 0, size, np.nan))
        return cls(names, np.array(regions), data["year"].to_numpy(), data["rate"].to_numpy(), size)

    def take(self, chosen: np.ndarray) -> "Rates":
        names = ("populations", "regions", "rate", "size")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    @property
    def step(self) -> int:
        return year_step(self.years)

    @cached_property
    def filled(self) -> np.ndarray:
        return _bridged(self.rate)

    @cached_property
    def log_size(self) -> np.ndarray:
        """Beside the usual size, which a series of zeros alone is taken to have."""
        return np.nan_to_num(np.log(self.size / USUAL_SIZE))

    @cached_property
    def periods(self) -> "Rates":
        """Means over five years, counted back from the last."""
        if self.step == PERIOD:
            return self
        count = len(self.years) // PERIOD

        def grouped(values: np.ndarray) -> np.ndarray:
            return values[..., -count * PERIOD :].reshape(*values.shape[:-1], count, PERIOD)

        seen = grouped(np.isfinite(self.rate)).any(axis=-1)
        return replace(
            self,
            years=grouped(self.years)[:, PERIOD // 2],
            rate=np.where(seen, grouped(self.filled).mean(axis=-1), np.nan),
            size=grouped(self.size).mean(axis=-1),
        )


def _bridged(values: np.ndarray) -> np.ndarray:
    """With straight lines through gaps, and the nearest value beyond the ends."""
    return pd.DataFrame(values).interpolate(axis=1, limit_direction="both").to_numpy()
