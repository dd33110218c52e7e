"""The ages of every country's mothers, and the sexes of their children."""

import numpy as np
import xarray as xr

from bayesmort.data.calendar import PERIOD, Timeline
from bayesmort.demography.cohort_component import mean_age
from bayesmort.demography.components import LOW_TFR, Fertility
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.ungrouping import regrouped
from bayesmort.errors import InputError, spans
from bayesmort.population.world.estimates import Estimates

_HALF_LIFE_OF_SEX_RATIO = 15
# The UN's late pattern is likewise that of some two dozen countries.
_LATE_COUNTRIES = 24


def shares_of(asfr: xr.DataArray, ages: np.ndarray) -> np.ndarray:
    """Of the TFR, in the groups that begin at `ages`: (country, ..., age group)."""
    asfr = asfr.transpose("population", ..., "age")
    own, widths = asfr["age"].to_numpy(), asfr["age_width"].to_numpy()
    widths = np.where(np.isfinite(widths), widths, widths[-2]).astype(int)
    if (own // PERIOD != (own + widths - 1) // PERIOD).any():
        raise InputError(f"Fertility must be by five years of age or finer, not {spans(own)}.")
    births = np.pad(asfr.to_numpy() * widths, [(0, 0)] * (asfr.ndim - 1) + [(1, 2)])
    shares = regrouped(births, np.array([0, *own, own[-1] + widths[-1], OPEN_AGE]), ages)
    return shares / shares.sum(axis=-1, keepdims=True)


def late_pattern(estimates: Estimates, ages: np.ndarray) -> np.ndarray:
    """The mean shares of the countries with the oldest mothers, among those of low fertility."""
    tfr = estimates.rates["tfr"].isel(year=-1).to_numpy()
    low = tfr <= max(LOW_TFR, np.sort(tfr)[:_LATE_COUNTRIES][-1])
    shares = shares_of(estimates.parts["asfr"]["asfr"].isel(year=-1), ages)[low]
    return shares[np.argsort(mean_age(shares))[-_LATE_COUNTRIES:]].mean(axis=0)


def fertility_of(
    estimates: Estimates, tfr: np.ndarray, late: np.ndarray, timeline: Timeline
) -> Fertility:
    """From the last age pattern. An unusual sex ratio returns to the country's own usual one."""
    ages = timeline.width * np.arange(len(late))
    own = shares_of(estimates.parts["asfr"]["asfr"].isel(year=-1), ages)
    late = np.where((mean_age(own) < mean_age(late))[:, None], late, own)
    ratio = estimates.parts["sex_ratio"]["sex_ratio"].transpose("population", "year").to_numpy()
    usual, elapsed = np.nanmedian(ratio, axis=1, keepdims=True), timeline.years - timeline.years[0]
    sex_ratio = usual + (ratio[:, -1:] - usual) * 0.5 ** (elapsed[1:] / _HALF_LIFE_OF_SEX_RATIO)
    pattern = np.broadcast_to(own.astype(np.float32)[:, None], (*sex_ratio.shape, len(ages)))
    return Fertility(tfr, pattern, sex_ratio, late.astype(np.float32))
