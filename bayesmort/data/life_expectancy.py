"""What must be true of data for a model of life expectancy: e0, figures by age, or both."""

import numpy as np
import xarray as xr

from bayesmort.data.calendar import year_step
from bayesmort.data.grid import with_dimensions
from bayesmort.data.labels import SEXES
from bayesmort.data.mortality_checks import DIMS, check_mortality, first_cell
from bayesmort.errors import InputError, listing, unknown_name

_LOWEST, _HIGHEST = 5, 110


def has_ages(data: xr.Dataset) -> bool:
    return "rate" in data or "deaths" in data


def years_with(data: xr.Dataset, *names: str) -> np.ndarray:
    """The years in which any of these variables has a figure."""
    present = np.zeros(data.sizes["year"], bool)
    for name in set(names) & set(data):
        present |= data[name].notnull().any(set(data[name].dims) - {"year"}).to_numpy()
    return data["year"].to_numpy()[present]


def is_coarse(data: xr.Dataset) -> bool:
    """Whether the data lack figures by age for single years, which most models need."""
    if "year" not in data.dims:
        return not has_ages(data)
    years = years_with(data, "rate", "deaths")
    return year_step(years) == 5 or (len(years) < 2 and "e0" in data)


def check_life_expectancy(data: xr.Dataset) -> xr.Dataset:
    """The data in their standard shape, from the first to the last year with figures."""
    if isinstance(data, xr.Dataset) and not has_ages(data) and "e0" not in data:
        raise InputError(f"Expected e0, rate, or deaths and exposure; found {listing(data)}.")
    if not isinstance(data, xr.Dataset) or has_ages(data):
        data = check_mortality(data)
    else:
        data = with_dimensions(data[["e0"]], DIMS[:3])
    for sex in set(data["sex"].to_numpy()) - set(SEXES):
        raise unknown_name("sex", sex, SEXES)
    if "e0" in data and (bad := (data["e0"] < _LOWEST) | (data["e0"] > _HIGHEST)).any():
        raise InputError(
            f"Life expectancy must be from {_LOWEST} to {_HIGHEST} years: see {first_cell(bad)}."
        )
    if not len(years := years_with(data, "e0", "rate", "deaths")):
        raise InputError("The data hold no figures for the chosen years.")
    return data.sel(year=slice(years[0], years[-1]))
