"""What must be true of mortality data, however they were made."""

import numpy as np
import xarray as xr

from bayesmort.data.grid import with_dimensions
from bayesmort.data.labels import OPEN, SEXES
from bayesmort.errors import Doubt, InputError, Remedy, listing, unknown_name

DIMS = ("population", "sex", "year", "age")
_UNITS = [Remedy("scale", 1 / n, f"they are per {n:,}") for n in (100, 1000, 10_000, 100_000)]


def check_mortality(data: xr.Dataset) -> xr.Dataset:
    """The data in their standard shape, with `deaths`, `exposure` and `age_width`."""
    if isinstance(data, xr.Dataset) and not ({"deaths", "exposure"} <= set(data) or "rate" in data):
        raise InputError(
            f"Mortality data need deaths and exposure, or rate; found {listing(data)}."
        )
    data = with_dimensions(data, DIMS)
    for sex in data["sex"].to_numpy():
        if sex not in SEXES:
            raise unknown_name("sex", sex, SEXES)
    for name in {"deaths", "exposure"} - set(data):
        data[name] = xr.full_like(data["rate"], np.nan, dtype=float)
    if "age_width" not in data.coords:
        gaps = np.diff(data["age"])
        last = OPEN if len(gaps) and gaps[-1] > 1 else 1.0
        data = data.assign_coords(age_width=("age", np.array([*gaps, last], float)))
    for name in {"deaths", "exposure", "rate"} & set(data):
        if (bad := (data[name] < 0) | np.isinf(data[name])).any():
            raise InputError(f"A negative or infinite figure in {name}: {first_cell(bad)}.")
    _check_levels(data)
    return data


def first_cell(mask: xr.DataArray) -> str:
    cell = mask[tuple(np.argwhere(mask.to_numpy())[0])]
    return ", ".join(f"{'age ' * (dim == 'age')}{cell[dim].item()}" for dim in mask.dims)


def observed_rate(data: xr.Dataset) -> xr.DataArray:
    rate = data["deaths"] / data["exposure"].where(data["exposure"] > 0)
    return rate.fillna(data["rate"]) if "rate" in data else rate


def _check_levels(data: xr.Dataset) -> None:
    """No people ever had a death rate of 1 at most ages, nor a negligible one in old age."""
    rate, counted = observed_rate(data), data["exposure"].notnull().any(["sex", "year", "age"])
    younger = rate.sel(age=slice(None, 89))
    too_high = (younger > 1).sum(["sex", "age"]) > 0.3 * younger.count(["sex", "age"])
    if too_high.any():
        if counted[too_high.any("year")].all():
            raise InputError(
                f"Deaths exceed the exposure at most ages ({first_cell(too_high)}): deaths and "
                "exposures seem to be swapped. If exposures are in thousands, add "
                "(thousands) to their heading."
            )
        raise Doubt(f"Death rates are over 1 at most ages ({first_cell(too_high)}).", *_UNITS)
    old = rate.sel(age=slice(75, 94)).mean(["sex", "year", "age"])
    if (odd := (old < 0.005) | (old > 1)).any():
        raise Doubt(
            f"The death rate at ages 75 to 94 averages {old[odd][0].item():.2g} in "
            f"{first_cell(odd)}, where about 0.1 is usual. Check the unit, and that deaths and "
            "exposures belong together.",
            *_UNITS,
        )
