"""Death counts as k, S and g plus what is left by age band, with the Poisson noise of each.

The indices are those with which one step of the engine, from the baseline, best fits the year.
Unlike the paper's estimates they do not lean on thin data above 100, their sampling error has a
closed form, and they stay defined where mortality has no trend. Bands weigh by the years of life
lost in them, so the indices carry life expectancy. b is the same at every age: a pattern taken
from past decades forecast worse than leaving it to the residual, whose trends fade.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from bayesmort.demography.counts import Counts
from bayesmort.demography.engine import intercept_change, run_tvf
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
# Yearly steps of k, S and g of 3% in mortality: wide enough to follow any change that is well seen.
_LOOSE_STEPS = 0.03 * np.array([1 / TYPICAL_B, 10, 0.5])
_LEAST_EXPECTED = 0.05
# How far a band's true log rate may lie from the graduated baseline, whatever its deaths say.
_OFF_THE_BASELINE = 0.2


@dataclass(frozen=True)
class Baseline:
    """Log rates `a`, and the curves that one step of the engine makes of them.

    A *move* (..., 3) is k, the change of S, and g. With a `pivot`, its second entry is instead the
    years by which that age shifts, which deaths measure far better than they do S.
    """

    a: np.ndarray
    b: np.ndarray
    pivot: float | None = None

    @cached_property
    def S(self) -> float:
        return float(location(self.a[None])[0])

    def indices(self, moves: np.ndarray) -> np.ndarray:
        k, change, g = np.moveaxis(moves, -1, 0)
        if self.pivot is not None:
            change = (change * (1 - g) + g * (self.S - self.pivot)) / (1 - g / 2)
        return np.stack([k, self.S + change, g], axis=-1)

    def moves(self, indices: np.ndarray) -> np.ndarray:
        k, S, g = np.moveaxis(indices, -1, 0)
        if self.pivot is None:
            return np.stack([k, S - self.S, g], axis=-1)
        shift = (g * self.pivot + intercept_change(np.array(self.S), 0 * g, S, g)) / (1 - g)
        return np.stack([k, shift, g], axis=-1)

    def curves(self, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Log rates (..., age), and which of them the engine had to hold back."""
        ends = self.indices(moves).reshape(-1, 3)
        path = np.stack([np.broadcast_to([0, self.S, 0], ends.shape), ends], axis=1)
        log_rate, _, bounded = run_tvf(self.a, self.b, path)
        return log_rate.reshape(*moves.shape[:-1], -1), bounded.reshape(moves.shape[:-1])


@dataclass(frozen=True)
class Decomposition:
    """Arrays that start with (population, sex). Years that are not usable hold NaN."""

    a: np.ndarray
    b: np.ndarray
    pivot: float | None
    moves: np.ndarray
    move_noise: np.ndarray
    residual: np.ndarray | None = None
    residual_noise: np.ndarray | None = None
    # (band, band): takes out of a pattern by age whatever the indices would have absorbed.
    beyond_indices: np.ndarray | None = None

    def baseline(self, at: tuple[int, ...]) -> Baseline:
        return Baseline(self.a[at], self.b[at], self.pivot)

    @property
    def indices(self) -> np.ndarray:
        found = [self.baseline(at).indices(self.moves[at]) for at in np.ndindex(self.a.shape[:2])]
        return np.reshape(found, self.moves.shape)


def from_bands(values: np.ndarray) -> np.ndarray:
    """Values by band (last axis), interpolated to ages 0 to 150."""
    spread = np.array([np.interp(AGES, BAND_CENTRES, row) for row in np.eye(len(BAND_CENTRES))])
    return values @ spread.astype(values.dtype)


def decompose(counts: Counts, pivot: float | None = None) -> Decomposition:
    series, bands = counts.usable.shape, len(BAND_STARTS)
    a = np.zeros((*series[:2], len(AGES)))
    b = np.full(a.shape, TYPICAL_B)
    moves, move_noise = np.full((*series, 3), np.nan), np.full((*series, 3, 3), np.nan)
    residual, residual_noise = np.full((2, *series, bands), np.nan)
    beyond = np.zeros((*series[:2], bands, bands))
    for at, deaths, exposure in counts.each_series():
        used = counts.usable[at]
        years = counts.years[used]
        a[at] = _recent_log_rate(deaths, exposure, years)
        (
            moves[at][used],
            move_noise[at][used],
            residual[at][used],
            residual_noise[at][used],
            beyond[at],
        ) = _fit_years(deaths, exposure, years, Baseline(a[at], b[at], pivot), counts.sexes[at[1]])
    return Decomposition(a, b, pivot, moves, move_noise, residual, residual_noise, beyond)


def _recent_log_rate(deaths: np.ndarray, exposure: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The last years pooled, graduated beside the earlier ones, which lend their age pattern."""
    recent = years > years[-1] - BASELINE_YEARS
    earlier = ~recent & (years > years[-1] - 4 * BASELINE_YEARS)
    pooled = [np.stack([x[recent].sum(axis=0), x[earlier].sum(axis=0)]) for x in (deaths, exposure)]
    return graduate(*pooled)[0]


def _fit_years(
    deaths: np.ndarray, exposure: np.ndarray, years: np.ndarray, baseline: Baseline, sex: str
) -> tuple[np.ndarray, ...]:
    """Each year's estimate is one scoring step away from a smooth path through all of them.

    With many deaths that path is the estimates themselves. With few, a year's own best fit would
    run off (no infant died, so k is minus infinity), and its noise would depend on its luck.
    """
    observed = deaths @ _MEMBER

    def expected(moves: np.ndarray) -> np.ndarray:
        log_rate = baseline.curves(moves)[0][:, : OPEN_AGE + 1].astype(float)
        return (exposure * np.exp(log_rate)) @ _MEMBER + 1e-9

    table = life_table(np.exp(baseline.a[: OPEN_AGE + 1]), sex)
    weight = (table["d"] * table["e"]) @ _MEMBER * (exposure @ _MEMBER > 0)
    smooth = np.zeros((len(deaths), 3))
    for _ in range(40):
        mean = expected(smooth)
        slope = np.stack(
            [np.log(expected(smooth + n) / mean) / n.sum() for n in np.diag(_NUDGES)], -1
        )
        # A band in which next to nobody lives, as at the top of a small town, would be all noise.
        weighted = (slope * (weight * np.minimum(mean / _LEAST_EXPECTED, 1))[..., None]).mT
        estimator = np.linalg.solve(weighted @ slope, weighted)
        excess = _log_ratio(observed, mean)[..., None]
        moves = smooth + (estimator @ excess)[..., 0]
        move_noise = (estimator / mean[:, None]) @ estimator.mT
        step = _smoothed(moves, move_noise, years) - smooth
        if np.abs(step / _NUDGES).max() < 0.02:
            break
        smooth += step / np.maximum(1, np.abs(step / _NUDGES).max(axis=1, keepdims=True) / 50)
    beyond = np.eye(len(BAND_STARTS)) - slope @ estimator
    residual = np.where(mean > _LEAST_EXPECTED, (beyond @ excess)[..., 0], np.nan)
    noise = (beyond**2 / mean[:, None]).sum(axis=-1)
    # Without this anchor, a band in which hardly anyone dies could start from any level at all.
    precision = np.isfinite(residual[-1]) / noise[-1]
    noise[-1] = 1 / (precision + _OFF_THE_BASELINE**-2)
    residual[-1] = np.nan_to_num(residual[-1]) * precision * noise[-1]
    return moves, move_noise, residual, noise, beyond[-1]


def _smoothed(values: np.ndarray, noise: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The expected path of a loose random walk with any drift, seen through this noise."""
    gaps = np.diff(years)
    change = np.diff(np.eye(len(years)), axis=0)
    about_drift = change.T @ (np.diag(1 / gaps) - 1 / gaps.sum()) @ change
    precision = block_diag(*np.linalg.inv(noise))
    prior = np.kron(about_drift, np.diag(_LOOSE_STEPS**-2.0))
    return np.linalg.solve(precision + prior, precision @ values.ravel()).reshape(values.shape)


def _log_ratio(observed: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """log(observed / mean), bending to the unbiased observed / mean - 1 where deaths are few."""
    cushion = 100 / (1 + mean / 10)
    return (mean + cushion) / mean * np.log((observed + cushion) / (mean + cushion))
