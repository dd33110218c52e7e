"""Fertility, mortality and migration as the engine takes them.

Arrays are (place, sex, draw, step, ...), and an axis of length one is broadcast.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesmort.demography import migrants
from bayesmort.demography.level_curves import LEVELS
from bayesmort.demography.migrants import Acted, MigrationSchedule, Rule

# Takes an array to one with other draws: some of them, or their median.
Choice = Callable[[np.ndarray], np.ndarray]

LOW_TFR, _HIGH_TFR = 2.1, 4.0
# At low fertility, the years in which a place comes half of the way to the late pattern.
_HALF_LIFE_OF_AGES = 25


@dataclass(frozen=True)
class Fertility:
    """`pattern` (place, step, age) has shares of the TFR, and `sex_ratio` is (place, step).

    Where there is a `late_pattern` (place, age), mothers move towards it while a draw's TFR is
    under 4, and fastest once it is under 2.1.
    """

    tfr: np.ndarray
    pattern: np.ndarray
    sex_ratio: np.ndarray
    late_pattern: np.ndarray | None = None

    def with_draws(self, choose: Choice) -> "Fertility":
        return replace(self, tfr=choose(self.tfr))

    def steps(self, width: int, sexes: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each step's rates by age, and the shares of the births by sex."""
        pace = np.clip((_HIGH_TFR - self.tfr) / (_HIGH_TFR - LOW_TFR), 0, 1)
        remaining = 0.5 ** (width * pace.cumsum(axis=-1) / _HALF_LIFE_OF_AGES)
        for t, ratio in enumerate(self.sex_ratio.T):
            shares = self.pattern[:, None, None, t]
            if self.late_pattern is not None:
                late = self.late_pattern[:, None, None]
                shares = late + remaining[..., t, None] * (shares - late)
            by_sex = np.stack([1 / (1 + ratio), ratio / (1 + ratio)], axis=1)
            yield self.tfr[..., t, None] / width * shares, by_sex[:, :sexes, None]


@dataclass(frozen=True)
class TabulatedSurvival:
    """Survival as a function of `e0`, for places that are too many to make each draw's rates.

    `hazards` (place, sex, level, age) are minus the logs of survival ratios, at LEVELS from
    `first_level` on. Their logs stray by a yearly random walk in the shapes of `loading`
    (place, sex, shape, age), which is zero for a place whose mortality is certain.
    """

    e0: np.ndarray
    hazards: np.ndarray
    first_level: int
    loading: np.ndarray

    def steps(self, width: int, rng: np.random.Generator | None) -> Iterator[np.ndarray]:
        places, sexes, levels, ages = self.hazards.shape
        rows = self.hazards.reshape(-1, ages)
        first_rows = levels * np.arange(places * sexes).reshape(places, sexes, 1)
        walk = np.zeros((places, 1, self.e0.shape[2], self.loading.shape[2]), np.float32)
        for e0 in np.moveaxis(self.e0, -1, 0):
            position = (e0 - LEVELS[self.first_level]) / (LEVELS[1] - LEVELS[0])
            below = np.clip(position.astype(int), 0, levels - 2)
            low, hazard = (rows.take(first_rows + below + n, axis=0) for n in (0, 1))
            hazard -= low
            hazard *= np.clip(position - below, 0, 1).astype(np.float32)[..., None]
            hazard += low
            if rng is not None:
                walk += width**0.5 * rng.standard_normal(walk.shape, np.float32)
                strayed = walk @ self.loading
                hazard *= np.exp(strayed, out=strayed)
            yield np.exp(np.negative(hazard, out=hazard), out=hazard)


@dataclass(frozen=True)
class Mortality:
    """Each entry of `own` has some places and their survival ratios, and prevails over `tabulated`.

    The ratios are an array of one place, or a function that makes it for any draws.
    """

    own: Sequence[tuple[np.ndarray, Any]]
    tabulated: TabulatedSurvival | None = None

    def made(self, draws: np.ndarray) -> "Mortality":
        """With these draws, and with arrays for all ratios."""
        chosen = replace(self, own=[]).with_draws(taking(draws))
        return replace(chosen, own=[(places, make(draws)) for places, make in self.own])

    def with_draws(self, choose: Choice) -> "Mortality":
        tabulated = self.tabulated and replace(self.tabulated, e0=choose(self.tabulated.e0))
        return Mortality([(places, choose(ratios)) for places, ratios in self.own], tabulated)

    def steps(
        self, shape: tuple[int, ...], width: int, steps: int, rng: np.random.Generator | None
    ) -> Iterator[np.ndarray]:
        """Survival ratios for counts of this shape. Without `rng`, rates keep to their tables."""
        tables = self.tabulated and self.tabulated.steps(width, rng)
        for t in range(steps):
            survival = next(tables) if tables else self.own[0][1][:, :, :, t]
            if len(self.own) > (0 if tables else 1):
                survival = np.broadcast_to(survival, shape).copy()
                for places, ratios in self.own:
                    survival[places] = ratios[:, :, :, t]
            yield survival


@dataclass(frozen=True)
class Migration:
    """`net` is in persons a year or, in the places where it `is_rate`, per 1,000 a year.

    If it has a last axis of age groups, `ages` (group, age) spreads them; else `schedule` does.
    In a `closed` set of places, net migration sums to zero.
    """

    net: np.ndarray
    schedule: MigrationSchedule
    is_rate: np.ndarray = field(default_factory=lambda: np.zeros(1, bool))
    ages: np.ndarray | None = None
    closed: bool = False

    def with_draws(self, choose: Choice) -> "Migration":
        return replace(self, net=choose(self.net))


class Migrants:
    """The migrants of one step after another, as `Step.taken` asks for them."""

    def __init__(self, migration: Migration, base: np.ndarray, width: int, acted: Acted) -> None:
        self.migration, self.width, self.acted = migration, width, acted
        self.steps = iter(np.moveaxis(migration.net, 3, 0))
        self.base = migrants.totals_like(base, migration.net)
        # The share of the base that migration alone would have left.
        self.left = np.ones(self.base.shape)

    def __call__(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        migration, given, acted = self.migration, next(self.steps), self.acted
        if migration.ages is not None:
            moved = self.width * given @ migration.ages
            acted.record(Rule.ABSENT_EMIGRANTS, (moved < -after).any(axis=-1))
            return np.maximum(moved, -after)
        is_rate, net = migration.is_rate[:, None, None], self.width * given
        end = migrants.totals_like(after, net)
        if is_rate.any():
            start = migrants.totals_like(before, net)
            # Neither natural decrease nor emigration that births make up for is an exodus.
            remaining = np.maximum(self.left, start / self.base)
            rate = migrants.faded(given * is_rate, remaining, acted)
            net = np.where(is_rate, migrants.from_rate(rate, start, end, self.width, acted), net)
        net = migrants.limited_outflow(net, end, acted)
        if migration.closed:
            net = migrants.balanced(net, ~is_rate)
        self.left *= 1 + net / np.maximum(end, 1e-9)
        return migration.schedule.spread(after, net, self.width, acted)


def taking(draws: np.ndarray) -> Choice:
    """The choice of these draws. A smaller ensemble starts over."""
    return lambda values: values if values.shape[2] == 1 else values.take(draws, 2, mode="wrap")


def median(values: np.ndarray) -> np.ndarray:
    return np.median(values, axis=2, keepdims=True)
