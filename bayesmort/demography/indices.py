"""The indices k, S and g as Ishii (2014) estimates them."""

import numpy as np
import xarray as xr

from bayesmort.demography.counts import counts_of, recent_years
from bayesmort.demography.graduation import AGES, graduate
from bayesmort.demography.lee_carter import lee_carter
from bayesmort.demography.linear_difference import (
    age_at,
    linear_difference,
    location,
    old_age_levels,
)

BASELINE_YEARS = 5
# The mean of b at ages 0 to 59 in the paper. It gives k a scale where there is no trend to set one.
TYPICAL_B = 0.025


def estimate_indices(data: xr.Dataset, modified: bool = True) -> xr.Dataset:
    """k, S and g by year, and the baseline a and sensitivity b on ages 0 to 150.

    k falls by 1 a year on average, as in the paper, unless mortality has no clear downward trend.
    `modified=False` gives the paper's naive LD estimate of g. `TVF.fit` accepts the result.
    """
    data, notes = recent_years(data, None)
    counts = counts_of(data)
    counts.require_years(BASELINE_YEARS)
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
    found = {name: counts.labelled(v, year=counts.years) for name, v in zip("kSg", series, strict=True)}
    found |= {"a": counts.labelled(a, age=AGES), "b": counts.labelled(b, age=AGES)}
    return xr.Dataset(found, attrs={"notes": "\n".join(notes + counts.notes)})


def extend_baseline(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """a and b to age 150, along the Kannisto curve through the last ten ages of a."""
    missing = np.arange(1, len(AGES) - len(a) + 1)
    if not len(missing):
        return a[: len(AGES)], b[: len(AGES)]
    top = np.minimum(a[-10:], -0.01)
    logit = top - np.log(-np.expm1(top))
    beyond = logit[-1] + (logit[-1] - logit[0]) / 9 * missing
    return np.append(a, -np.logaddexp(0, -beyond)), np.append(b, b[-1] * 0.9**missing)
