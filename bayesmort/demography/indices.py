"""The indices k, S and g as Ishii (2014) estimates them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmort.data.grid import notes_of, with_dimensions, with_notes
from bayesmort.data.mortality_checks import DIMS
from bayesmort.demography.counts import Counts, counts_of, recent_years
from bayesmort.demography.decomposition import BASELINE_YEARS, TYPICAL_B, Baseline, Decomposition
from bayesmort.demography.graduation import AGES, OPEN_AGE, extend_logistically, graduate
from bayesmort.demography.lee_carter import lee_carter
from bayesmort.demography.life_table import close_at, life_expectancy
from bayesmort.demography.linear_difference import (
    age_at,
    linear_difference,
    location,
    old_age_levels,
)
from bayesmort.errors import InputError, listing


def estimate_indices(data: xr.Dataset, modified: bool = True) -> xr.Dataset:
    """k, S and g by year, and the baseline a and sensitivity b on ages 0 to 150.

    k falls by 1 a year on average, as in the paper, unless mortality has no clear downward trend.
    `TVF.fit` accepts the result.

    Parameters
    ----------
    data : Dataset
        From `read_mortality`.
    modified : bool
        False gives the paper's naive LD estimate of g.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> year, age = np.mgrid[2000:2020, :101].reshape(2, -1)
    >>> deaths = 3 * np.exp(0.1 * age - 0.02 * (year - 2000))
    >>> table = pd.DataFrame({"year": year, "age": age, "deaths": deaths, "exposure": 1e5})
    >>> data = bm.read_mortality(table, sex="female")
    >>> k = bm.estimate_indices(data)["k"]
    >>> round(k.diff("year").mean().item(), 1)
    -1.0
    """
    data, notes = recent_years(data, None)
    counts = counts_of(data)
    counts.require_years(BASELINE_YEARS)
    return with_notes(indices_of(counts, modified), notes + counts.notes)


def indices_of(counts: Counts, modified: bool = True) -> xr.Dataset:
    series = np.full((3, *counts.usable.shape), np.nan)
    a, b = np.zeros((2, *counts.usable.shape[:2], len(AGES)))
    for at, deaths, exposure in counts.each_series():
        log_rate, years = graduate(deaths, exposure), counts.years[counts.usable[at]]
        a[at], (b[at],), k, _ = lee_carter(log_rate, a=log_rate[-BASELINE_YEARS:].mean(axis=0))
        scale = (k[0, 0] - k[-1, 0]) / (years[-1] - years[0])
        if scale * b[at][:60].mean() < TYPICAL_B / 10:
            scale = TYPICAL_B / np.abs(b[at][:60]).mean()
        b[at] *= scale
        levels = old_age_levels(log_rate)
        baseline = age_at(levels, a[at][None])[0]
        g = linear_difference(age_at(levels, log_rate), baseline, modified)[1]
        series[:, *at, counts.usable[at]] = k[:, 0] / scale, location(log_rate), g
    found = {
        name: counts.labelled(v, year=counts.years) for name, v in zip("kSg", series, strict=True)
    }
    found |= {"a": counts.labelled(a, age=AGES), "b": counts.labelled(b, age=AGES)}
    return xr.Dataset(found)


def has_indices(data: object) -> bool:
    return isinstance(data, xr.Dataset) and "k" in data and "deaths" not in data


def check_indices(
    data: xr.Dataset, least_years: int, shocks: Sequence[int]
) -> tuple[xr.Dataset, list[str]]:
    """Given indices in their standard shape, with every year present, and their notes."""
    if absent := [name for name in "kSgab" if name not in data]:
        raise InputError(
            f"Indices need k, S and g by year and a and b by age; {listing(absent)} is missing."
        )
    data = with_dimensions(data[list("kSgab")], DIMS)
    if data.sizes["age"] < 101 or not np.array_equal(data["age"], np.arange(data.sizes["age"])):
        raise InputError("a and b are needed at single ages from 0 to at least 100.")
    if not np.isfinite(data["a"] + data["b"]).all() or (data["a"].sel(age=slice(1, 80)) >= 0).any():
        raise InputError("a must be log death rates, and neither a nor b may have missing values.")
    if ((data["S"] < 80) | (data["S"] > 130) | (abs(data["g"]) > 0.9)).any():
        raise InputError("S must be an age between 80 and 130, and g between -0.9 and 0.9.")
    known = (data["k"] + data["S"] + data["g"]).notnull() & ~data["year"].isin(shocks)
    if (fewest := int(known.sum("year").min())) < least_years:
        raise InputError(
            f"Too few years: the indices have {fewest}, and at least {least_years} are needed."
        )
    years = data["year"].to_numpy()
    return data.reindex(year=np.arange(years[0], years[-1] + 1)), notes_of(data)


def given_decomposition(
    data: xr.Dataset, shocks: Sequence[int], pivot: float | None = None
) -> tuple[Decomposition, xr.Dataset]:
    """Checked indices as a decomposition, and the history that the engine makes of them."""
    moves = np.stack([data[name].to_numpy() for name in "kSg"], axis=-1).astype(float)
    a, b = np.zeros((2, *moves.shape[:2], len(AGES)))
    expectancy = np.full((2, *moves.shape[:3]), np.nan)
    rate = np.full((*moves.shape[:3], OPEN_AGE + 1), np.nan)
    for at in np.ndindex(moves.shape[:2]):
        a[at] = extend_logistically(data["a"].to_numpy()[at], len(AGES))
        b[at] = np.interp(AGES, data["age"], data["b"].to_numpy()[at])
        baseline = Baseline(a[at], b[at], pivot)
        moves[at] = baseline.moves(moves[at])
        known = np.isfinite(moves[at]).all(axis=1)
        rate[*at, known] = m = np.exp(close_at(baseline.curves(moves[at][known])[0], OPEN_AGE))
        sex = data["sex"][at[1]].item()
        expectancy[:, *at, known] = [life_expectancy(m, sex, age) for age in (0, 65)]
    history = data[list("kSg")].assign(e0=(DIMS[:3], expectancy[0]), e65=(DIMS[:3], expectancy[1]))
    history = history.assign(rate=(DIMS, rate)).assign_coords(age=AGES[: OPEN_AGE + 1])
    moves[:, :, np.isin(data["year"], shocks)] = np.nan
    return Decomposition(a, b, pivot, moves, np.zeros((*moves.shape, 3))), history.drop_attrs()
