"""Death counts as k, S and g plus what is left by age band, with the Poisson noise of each.

The indices are those with which one step of the engine, from the baseline, best fits the year.
Unlike the paper's estimates they do not lean on thin data above 100, their sampling error has a
closed form, and they stay defined where mortality has no trend. Bands weigh by the years of life
lost in them, so the indices carry life expectancy. b is the same at every age: a pattern taken
from past decades forecast worse than leaving it to the residual, whose trends fade.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.demography.counts import Counts
from bayesmort.demography.engine import run_tvf
from bayesmort.demography.graduation import AGES, OPEN_AGE, graduate
from bayesmort.demography.life_table import life_table
from bayesmort.demography.linear_difference import location

BASELINE_YEARS = 5
# The mean of b at ages 0 to 59 in the paper. It gives k a scale where there is no trend to set one.
TYPICAL_B = 0.025
BAND_STARTS = np.array([0, 1, *range(5, 100, 5)])
BAND_CENTRES = np.array([0, 2.5, *range(7, 100, 5)])
_BAND_OF_AGE = np.searchsorted(BAND_STARTS, AGES[: OPEN_AGE + 1], side="right") - 1
_MEMBER = _BAND_OF_AGE[:, None] == np.arange(len(BAND_STARTS))
_NUDGES = np.array([0.2, 0.05, 0.002])


@dataclass(frozen=True)
class Decomposition:
    """Arrays that start with (population, sex). Years that are not usable hold NaN."""

    a: np.ndarray
    b: np.ndarray
    indices: np.ndarray
    index_noise: np.ndarray
    residual: np.ndarray | None = None
    residual_noise: np.ndarray | None = None
    # (band, band): takes out of a pattern by age whatever the indices would have absorbed.
    beyond_indices: np.ndarray | None = None


def from_bands(values: np.ndarray) -> np.ndarray:
    """Values by band (last axis), interpolated to ages 0 to 150."""
    spread = np.array([np.interp(AGES, BAND_CENTRES, row) for row in np.eye(len(BAND_CENTRES))])
    return values @ spread.astype(values.dtype)


def decompose(counts: Counts) -> Decomposition:
    series, bands = counts.usable.shape, len(BAND_STARTS)
    a = np.zeros((*series[:2], len(AGES)))
    b = np.full(a.shape, TYPICAL_B)
    indices, index_noise = np.full((*series, 3), np.nan), np.full((*series, 3, 3), np.nan)
    residual, residual_noise = np.full((2, *series, bands), np.nan)
    beyond_indices = np.zeros((*series[:2], bands, bands))
    for at, deaths, exposure in counts.each_series():
        a[at] = _baseline(deaths, exposure)
        used = counts.usable[at]
        (
            indices[at][used],
            index_noise[at][used],
            residual[at][used],
            residual_noise[at][used],
            beyond_indices[at],
        ) = _fit_years(deaths, exposure, a[at], b[at], counts.sexes[at[1]])
    return Decomposition(a, b, indices, index_noise, residual, residual_noise, beyond_indices)


def _baseline(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The last years pooled, graduated beside the earlier ones, which lend their age pattern."""
    recent, earlier = slice(-BASELINE_YEARS, None), slice(-4 * BASELINE_YEARS, -BASELINE_YEARS)
    pooled = [np.stack([x[recent].sum(axis=0), x[earlier].sum(axis=0)]) for x in (deaths, exposure)]
    return graduate(*pooled)[0]


def _band_deaths(exposure: np.ndarray, log_rate: np.ndarray) -> np.ndarray:
    return (exposure * np.exp(log_rate[..., : OPEN_AGE + 1])) @ _MEMBER


def _fit_years(
    deaths: np.ndarray, exposure: np.ndarray, a: np.ndarray, b: np.ndarray, sex: str
) -> tuple[np.ndarray, ...]:
    start = np.array([0, location(a[None])[0], 0])
    observed = deaths @ _MEMBER

    def expected(indices: np.ndarray) -> np.ndarray:
        path = np.linspace(start, indices, 2, axis=1)
        return _band_deaths(exposure, run_tvf(a, b, path)[0][:, -1].astype(float)) + 1e-9

    table = life_table(np.exp(a[: OPEN_AGE + 1]), sex)
    years_lost = (table["d"] * table["e"]) @ _MEMBER
    weight = years_lost * (observed.sum(axis=0) > 0) * (exposure @ _MEMBER > 0)
    indices = np.tile(start, (len(deaths), 1))
    for _ in range(40):
        mean = expected(indices)
        slope = np.stack(
            [np.log(expected(indices + n) / mean) / n.sum() for n in np.diag(_NUDGES)], -1
        )
        weighted = (slope * weight[..., None]).swapaxes(1, 2)
        estimator = np.linalg.solve(weighted @ slope, weighted)
        residual = _log_ratio(observed, mean)
        step = (estimator @ residual[..., None])[..., 0]
        indices += step / np.maximum(1, np.abs(step / _NUDGES).max(axis=1, keepdims=True) / 50)
        if np.abs(step / _NUDGES).max() < 2e-3:
            break
    noise = 1 / np.maximum(mean, 0.02)
    index_noise = (estimator * noise[:, None]) @ estimator.swapaxes(1, 2)
    beyond = np.eye(len(BAND_STARTS)) - slope[-1] @ estimator[-1]
    return indices, index_noise, np.where(mean > 0.02, residual, np.nan), noise, beyond


def _log_ratio(observed: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """log(observed / mean), bending to the unbiased observed / mean - 1 where deaths are few."""
    cushion = 100 / (1 + mean / 10)
    return (mean + cushion) / mean * np.log((observed + cushion) / (mean + cushion))
