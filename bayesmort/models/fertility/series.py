"""TFR series with their phases, as the steps that each part of the model sees."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesmort.data.calendar import year_step
from bayesmort.data.places import region_of
from bayesmort.demography.transition import (
    NOWHERE,
    decline_start,
    filled,
    first_below,
    recovery_start,
)

# The default model enters Phase III on first falling below this. Unlike the UN's rule of two
# rises, it does not look ahead, so it does not select the countries that happened to recover.
LOW_FERTILITY = 1.8
_ROUNDING = 1e-9  # a five-year mean of exactly 1.8 may be computed as slightly less
# Only steps from above this say much about the pace of a decline.
IN_TRANSITION = 2.5
_LAST_NOISY_YEAR = 1975
_RECENT_YEARS = 20
# How many steps make up the recent past, by the years in a step.
MEMORY = {1: 5, 5: 2}
# Years in which a country's level moves half-way to its own TFR: a generation (Lutz et al. 2006).
_LEVEL_HALF_LIFE = 25


class DeclineSteps(NamedTuple):
    """The columns of Phase II's table. `tfr` is at the start of the step.

    `starts` marks the first step of a decline and `early` a step before 1975. `preceding` counts
    the steps that lead up to this one without a gap.
    """

    tfr: np.ndarray
    change: np.ndarray
    starts: np.ndarray
    early: np.ndarray
    preceding: np.ndarray


class RecoverySteps(NamedTuple):
    """The columns of Phase III's table. The last two are those of `Series.past_levels`."""

    tfr: np.ndarray
    change: np.ndarray
    last_change: np.ndarray
    recent_change: np.ndarray
    entry_weight: np.ndarray
    level_from_tfr: np.ndarray


@dataclass(frozen=True)
class Series:
    """`tfr` is (population, year). `decline` and `recovery` are where Phases II and III start."""

    populations: np.ndarray
    regions: np.ndarray
    years: np.ndarray
    tfr: np.ndarray
    decline: np.ndarray
    recovery: np.ndarray

    @classmethod
    def of(cls, data: xr.Dataset, un_phases: bool) -> "Series":
        years, tfr, names = (data[name].to_numpy() for name in ("year", "tfr", "population"))
        codes = data["code"].to_numpy().tolist() if "code" in data.coords else [None] * len(names)
        regions = np.array(
            [region_of(str(name), code) or "other" for name, code in zip(names, codes, strict=True)]
        )
        if un_phases:
            recovery = [recovery_start(f, year_step(years), years) for f in tfr]
        else:
            recovery = [first_below(f, LOW_FERTILITY - _ROUNDING) for f in tfr]
        return cls(
            names,
            regions,
            years,
            tfr,
            np.array([decline_start(f) for f in tfr]),
            np.array(recovery),
        )

    def take(self, chosen: np.ndarray) -> "Series":
        return Series(
            self.populations[chosen],
            self.regions[chosen],
            self.years,
            self.tfr[chosen],
            self.decline[chosen],
            self.recovery[chosen],
        )

    @property
    def step(self) -> int:
        return year_step(self.years)

    @property
    def last(self) -> np.ndarray:
        return len(self.years) - 1 - np.isfinite(self.tfr[:, ::-1]).argmax(axis=1)

    @property
    def top(self) -> np.ndarray:
        """U, the TFR at the start of the decline, where that start was observed."""
        return np.where(
            self.decline == NOWHERE, np.nan, self.tfr[np.arange(len(self.tfr)), self.decline]
        )

    def _steps(self, recovering: bool) -> tuple[np.ndarray, np.ndarray]:
        t = np.arange(len(self.years) - 1)
        after = (self.recovery[:, None] != NOWHERE) & (t >= self.recovery[:, None])
        phase = after if recovering else ~after & (t >= self.decline[:, None])
        population, position = np.nonzero(phase & np.isfinite(np.diff(self.tfr)))
        return population, position

    def decline_steps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Population and position of each Phase II step, and a table of `DeclineSteps`."""
        c, t = self._steps(recovering=False)
        follows = np.append(False, (np.diff(c) == 0) & (np.diff(t) == 1))[: len(c)]
        f, number = self.tfr[c, t], np.arange(len(c))
        columns = DeclineSteps(
            tfr=f,
            change=self.tfr[c, t + 1] - f,
            starts=t == self.decline[c],
            early=self.years[t] < _LAST_NOISY_YEAR,
            preceding=number - np.maximum.accumulate(np.where(follows, 0, number)),
        )
        return c, t, np.column_stack(columns)

    def years_in_transition(self) -> np.ndarray:
        country, t, _ = self.decline_steps()
        return self.step * np.bincount(country, self.tfr[country, t] > IN_TRANSITION, len(self.tfr))

    def recovery_steps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Population and position of each Phase III step, and a table of `RecoverySteps`."""
        c, t = self._steps(recovering=True)
        before = self.past_changes()[c, t]
        f = self.tfr[c, t]
        changes = [self.tfr[c, t + 1] - f, before[:, -1], before.mean(axis=1)]
        return c, t, np.column_stack([f, *changes, *self.past_levels()[:, c, t]])

    def plateau(self) -> tuple[float, float]:
        """The recent chance that a decline begins in a step, and the spread of earlier steps."""
        t = np.arange(len(self.years) - 1)
        before = (t < self.decline[:, None]) & np.isfinite(np.diff(self.tfr))
        recent = self.years[:-1] >= self.years[-1] - _RECENT_YEARS
        starts = ((t == self.decline[:, None]) & recent).sum()
        # With no such steps, a decline begins within ten years on average.
        chance = (starts + 1) / (starts + (before & recent).sum() + 10 / self.step)
        squares = np.append(np.diff(self.tfr)[before] ** 2, (0.03 * self.step) ** 2)
        return float(chance), float(np.sqrt(squares.mean()))

    def ends_in_a_jump(self) -> np.ndarray:
        """Whether the last annual change breaks with a smooth series, as a spliced figure does."""
        found = np.zeros(len(self.tfr), bool)
        for i, (f, last) in enumerate(zip(self.tfr, self.last, strict=True)):
            bends = np.abs(np.diff(f[: last + 1][-_RECENT_YEARS:], 2))
            if self.step == 1 and len(earlier := bends[:-1][np.isfinite(bends[:-1])]) >= 5:
                found[i] = bends[-1] > max(0.15, 10 * np.median(earlier))
        return found

    def past_changes(self) -> np.ndarray:
        """(population, year, memory): the changes that led up to each year, 0 before the data."""
        change = np.nan_to_num(np.diff([filled(f) for f in self.tfr]))
        padded = np.pad(change, ((0, 0), (MEMORY[self.step], 0)))
        return np.lib.stride_tricks.sliding_window_view(padded, MEMORY[self.step], axis=1)

    @property
    def level_adjustment(self) -> float:
        """The share of the way to the TFR that the default's level moves in a step."""
        return 1 - 0.5 ** (self.step / _LEVEL_HALF_LIFE)

    def past_levels(self) -> np.ndarray:
        """A weight and an offset, (2, population, year), of the default's level in each year.

        The level is the weight times the level on entering Phase III, plus the offset.
        """
        tfr, found = np.array([filled(f) for f in self.tfr]), np.zeros((2, *self.tfr.shape))
        found[0] = 1
        for t in range(len(self.years) - 1):
            moves = (self.recovery != NOWHERE) & (t >= self.recovery) & (t < self.last)
            found[..., t + 1] = found[..., t] * (1 - self.level_adjustment * moves)
            found[1, moves, t + 1] += self.level_adjustment * tfr[moves, t]
        return found
