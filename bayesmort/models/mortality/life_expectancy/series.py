"""Life expectancy by sex, and the five-year periods that the models see in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmort.data.calendar import PERIOD, year_step
from bayesmort.data.places import country_code, region_of

USUAL_GAP = 4.5
# How each sex's e0 follows from the level, which is the mean of both, and the gap between them.
GAP_SHARE = {"female": 0.5, "male": -0.5, "total": 0.0}
_NOISE_YEARS, _MEDIAN_BEND = 30, 0.6745 * 6**0.5
# A crisis is a fall in one year of so many years of e0, and so many times the series' noise.
_CRISIS_FALL, _CRISIS_DEVIATIONS = 2.0, 4


@dataclass(frozen=True)
class Series:
    """`e0` is (population, sex, year), on every year or period from the first to the last.

    With `skips_crises`, single years of crisis are passed over as the `shocks` are.
    """

    populations: np.ndarray
    codes: np.ndarray
    sexes: list[str]
    years: np.ndarray
    e0: np.ndarray
    shocks: Sequence[int]
    skips_crises: bool = False

    @classmethod
    def of(cls, history: xr.Dataset, shocks: Sequence[int]) -> "Series":
        names, sexes, years, e0 = (
            history[name].to_numpy() for name in ("population", "sex", "year", "e0")
        )
        given = history["code"].to_numpy() if "code" in history.coords else [-1] * len(names)
        codes = np.array([country_code(str(n)) or c for n, c in zip(names, given, strict=True)])
        return cls(names, codes, sexes.tolist(), years, e0, shocks)

    def take(self, chosen: np.ndarray) -> "Series":
        return replace(
            self, populations=self.populations[chosen], codes=self.codes[chosen], e0=self.e0[chosen]
        )

    @property
    def step(self) -> int:
        return year_step(self.years)

    @property
    def both_sexes(self) -> bool:
        return len(self.sexes) == 2

    @cached_property
    def regions(self) -> np.ndarray:
        """The UN's subregions. A place that we do not know is a region of its own."""
        pairs = zip(self.populations.tolist(), self.codes.tolist(), strict=True)
        return np.array([region_of(name, code) or name for name, code in pairs])

    def in_shock(self, years: np.ndarray) -> np.ndarray:
        """A period is a shock if two of its years are."""
        within = np.abs(years[:, None] - np.array(self.shocks)) <= self.step // 2
        return within.sum(axis=1) >= min(self.step, 2)

    @cached_property
    def usable(self) -> np.ndarray:
        return self._ordinary & ~self._crises() if self.skips_crises else self._ordinary

    @cached_property
    def _ordinary(self) -> np.ndarray:
        return np.isfinite(self.e0).all(axis=1) & ~self.in_shock(self.years)

    def _crises(self) -> np.ndarray:
        """Years in which e0 has suddenly fallen well below its last ordinary one, for a while."""
        found = np.zeros(self._ordinary.shape, bool)
        for i in range(len(found) if self.step == 1 else 0):
            at = np.flatnonzero(self._ordinary[i])
            level = self.level_and_gap[0, i, at]
            fall = max(_CRISIS_FALL, _CRISIS_DEVIATIONS * self.noise(i)[0])
            for j in np.flatnonzero((np.diff(level) < -fall) & (np.diff(at) <= PERIOD)):
                low = at[j + 1 :][np.logical_and.accumulate(level[j + 1 :] < level[j] - fall)]
                if low[-1] - low[0] < PERIOD and at[j] - at[0] >= PERIOD:
                    found[i, low] = True
        return found

    def noise(self, i: int) -> np.ndarray:
        """The deviation of recent years' level and gap about a smooth curve, but for crises."""
        end = np.flatnonzero(self._ordinary[i])[-1] + 1
        values = np.where(self._ordinary[i], self.level_and_gap[:, i], np.nan)[:, :end]
        bends = np.abs(np.diff(values[:, -_NOISE_YEARS:], 2))
        bends = bends[:, np.isfinite(bends[0])]
        return np.median(bends, axis=1) / _MEDIAN_BEND if bends.size else np.zeros(2)

    @property
    def last(self) -> np.ndarray:
        """The position of each population's last usable year."""
        return len(self.years) - 1 - self.usable[:, ::-1].argmax(axis=1)

    @property
    def long_enough(self) -> np.ndarray:
        span = self.step * (self.last + 1 - self.usable.argmax(axis=1))
        return (self.usable.sum(axis=1) >= 2) & (span >= PERIOD)

    @cached_property
    def level_and_gap(self) -> np.ndarray:
        """(2, population, year). One sex alone is taken to be at the usual gap from the other."""
        if self.both_sexes:
            return np.stack([self.e0.mean(axis=1), self.e0[:, 0] - self.e0[:, 1]])
        level = self.e0[:, 0] - GAP_SHARE[self.sexes[0]] * USUAL_GAP
        return np.stack([level, 0 * level + USUAL_GAP])

    @cached_property
    def periods(self) -> "Periods":
        size = PERIOD // self.step
        count = len(self.years) // size
        values = np.full((2, len(self.e0), count), np.nan)
        seen = np.zeros(values.shape[1:], bool)
        for i, (usable, last) in enumerate(zip(self.usable, self.last, strict=True)):
            own = (last + 1 - usable.argmax()) // size
            span = slice(last + 1 - own * size, last + 1)
            observed = self.level_and_gap[:, i]
            line = np.array(
                [np.interp(self.years, self.years[usable], v[usable]) for v in observed]
            )
            # A shock only lowers e0, so a year above the line through it is no shock's doing.
            filled = np.where(observed[0] > line[0], observed, line)
            values[:, i, -own:] = filled[:, span].reshape(2, own, size).mean(axis=-1)
            seen[i, -own:] = usable[span].reshape(own, size).any(axis=-1)
        return Periods(values[0], values[1], seen, self.years[self.last] - size // 2)


@dataclass(frozen=True)
class Periods:
    """Means (population, period), counted back from each population's last usable year.

    Gaps are bridged by straight lines, and are not `seen`. `middle` is the last period's year.
    """

    level: np.ndarray
    gap: np.ndarray
    seen: np.ndarray
    middle: np.ndarray

    @property
    def female(self) -> np.ndarray:
        return self.level + self.gap / 2

    @property
    def begun(self) -> np.ndarray:
        """(population, step): whether the series had begun when the step did."""
        return np.isfinite(self.level[:, :-1])

    @property
    def observed(self) -> np.ndarray:
        return self.seen[:, :-1] & self.seen[:, 1:]
