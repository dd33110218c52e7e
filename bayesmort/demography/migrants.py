"""Net migrants by sex and age, and the rules that keep their numbers possible.

Counts are (place, sex, draw, age), and ages are those at the end of a step. Net migrants are
(place, sex, draw), with a sex axis of length one where they are given for both sexes together.
"""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from bayesmort.demography.cohort_component import cohort_residual, migrants_survival, over_ages
from bayesmort.demography.graduation import AGES, OPEN_AGE

# The shares that can leave in one step: of everyone, as in bayesPop, and of any one sex and age.
_MOST_NET_OUTFLOW, _MOST_OF_A_GROUP = 0.4, 0.9
# A step's net inflow, over its mean population, at which the population grows fourfold.
_MOST_NET_INFLOW = 1.2
# Emigration fades between these shares of the base. They are an assumption.
_EXODUS_ENDS = 0.25, 0.5
# A smaller share a year cannot be told from the errors of two censuses.
_LEAST_TURNOVER, _MOST_TURNOVER = 0.006, 0.08
_RETURN_AGES = 30, 70
_MALE_SHARES = np.linspace(0.3, 0.9, 25)
_TINY = 1e-9


class Rule(Enum):
    """What can change the migration that was asked for. docs/population.md lists them."""

    END_OF_AN_EXODUS = (
        "a negative rate fades once net emigration has halved the population, and is zero when "
        "a quarter is left"
    )
    LARGEST_OUTFLOW = "at most 40% of the people leave in one step"
    LARGEST_INFLOW = "a rate makes the population at most four times as large in one step"
    EMPTY_AGE_GROUP = (
        "at most 90% of one sex and age leave in one step, and the other ages make up the number"
    )
    ABSENT_EMIGRANTS = "emigration that is given by age is cut to the people who are there"

    @property
    def title(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass
class Acted:
    """For each rule that has changed a figure, in which trajectories (place, draw) it has."""

    where: dict[Rule, np.ndarray] = field(default_factory=dict)

    def record(self, rule: Rule, changed: np.ndarray) -> None:
        """`changed` is (place, sex, draw)."""
        if changed.any():
            self.where[rule] = self.where.get(rule, False) | changed.any(axis=1)


def totals_like(count: np.ndarray, net: np.ndarray) -> np.ndarray:
    """The people of each sex, or of both together, as `net` has them."""
    return _pooled(over_ages(count), net)


def _pooled(by_sex: np.ndarray, net: np.ndarray) -> np.ndarray:
    return by_sex if net.shape[1] > 1 else by_sex.sum(axis=1, keepdims=True)


def faded(rate: np.ndarray, remaining: np.ndarray, acted: Acted) -> np.ndarray:
    """The rate under END_OF_AN_EXODUS, when emigration has left this share of the base."""
    kept = np.where(rate < 0, np.interp(remaining, _EXODUS_ENDS, [0, 1]), 1)
    acted.record(Rule.END_OF_AN_EXODUS, kept < 1)
    return rate * kept


def from_rate(
    rate: np.ndarray, before: np.ndarray, after: np.ndarray, width: int, acted: Acted
) -> np.ndarray:
    """A step's net migrants, from their `rate` per 1,000 of the mean population a year.

    `before` is the total at the step's start, and `after` that at its end without migration.
    """
    share = width * rate / 1000
    acted.record(Rule.LARGEST_INFLOW, share > _MOST_NET_INFLOW)
    share = np.minimum(share, _MOST_NET_INFLOW)
    return share * (before + after) / (2 - share)


def limited_outflow(net: np.ndarray, after: np.ndarray, acted: Acted) -> np.ndarray:
    acted.record(Rule.LARGEST_OUTFLOW, net < -_MOST_NET_OUTFLOW * after)
    return np.maximum(net, -_MOST_NET_OUTFLOW * after)


def balanced(net: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Inflows and outflows scaled proportionally, so that the places' net migration is zero.

    Places that are `given` keep their figures, if the others can make up for them.
    """
    surplus, size = net.sum(axis=0), np.abs(net)
    others = size * ~given
    size = np.where(others.sum(axis=0) > np.abs(surplus), others, size)
    return net - size * surplus / np.maximum(size.sum(axis=0), _TINY)


def standard_schedule(width: int = 1, groups: int = OPEN_AGE + 1) -> np.ndarray:
    """Migrants' shares by age at the end of their step, from Rogers and Castro (1981)."""
    x = AGES[: OPEN_AGE + 1]
    rate = (
        0.02 * np.exp(-0.1 * x) + 0.06 * np.exp(-0.1 * (x - 20) - np.exp(-0.4 * (x - 20))) + 0.003
    )
    # The schedule is of rates; few people reach the oldest ages to migrate at them.
    people = rate / (1 + np.exp((x - 75) / 6))
    at_the_end = np.convolve(people / people.sum(), np.ones(width) / width)
    return np.add.reduceat(at_the_end, width * np.arange(groups))


@dataclass(frozen=True)
class MigrationSchedule:
    """Immigrants follow the standard schedule as shares, and emigrants follow it as rates.

    `sex_shares` (place, sex, 1) divides the immigrants, and weighs the rates of the emigrants.
    `turnover` (place, 1, 1) is the share of the population that arrives each year in place of as
    many older people who go home, as guest workers do.
    """

    sex_shares: np.ndarray
    turnover: Any = 0.0

    @classmethod
    def even(cls, sexes: int) -> "MigrationSchedule":
        return cls(np.full((1, sexes, 1), 1 / sexes))

    def _flows(
        self, count: np.ndarray, net: np.ndarray, exchanged: np.ndarray, width: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Immigrants by age, and the share of each age that emigrates."""
        age = width * np.arange(count.shape[-1])
        returning = (_RETURN_AGES[0] <= age) & (age < _RETURN_AGES[1])
        schedules = np.array([standard_schedule(width, len(age)), returning], count.dtype)
        at_risk, able_to_return = np.moveaxis(np.tensordot(count, schedules.T, 1), -1, 0)
        sexes = 1 if net.shape[1] > 1 else self.sex_shares
        arriving = (np.maximum(net, 0) + exchanged) * sexes
        leaving = np.maximum(-net, 0) * sexes / np.maximum(_pooled(at_risk * sexes, net), _TINY)
        going_home = exchanged * sexes / np.maximum(able_to_return, _TINY)
        levels = np.stack([leaving, going_home], axis=-1).astype(count.dtype)
        immigrants = arriving.astype(count.dtype)[..., None] * schedules[0]
        return immigrants, np.tensordot(levels, schedules, 1)

    def spread(self, count: np.ndarray, net: np.ndarray, width: int, acted: Acted) -> np.ndarray:
        """`net` persons by sex and age. What one group cannot supply falls on the others."""
        total = totals_like(count, net)
        exchanged = np.clip(_MOST_OF_A_GROUP * total + net, 0, width * self.turnover * total)
        immigrants, leaving = self._flows(count, net, exchanged, width)
        if leaving.max() > _MOST_OF_A_GROUP:
            possible = np.minimum(leaving, _MOST_OF_A_GROUP)
            unmet = _pooled(over_ages(count, leaving - possible), net)
            room = _pooled(over_ages(count, _MOST_OF_A_GROUP - possible), net)
            acted.record(Rule.EMPTY_AGE_GROUP, unmet > 0)
            share = np.minimum(unmet / np.maximum(room, _TINY), 1)
            leaving = possible + share[..., None] * (_MOST_OF_A_GROUP - possible)
        immigrants -= count * leaving
        return immigrants

    @classmethod
    def fitted(cls, counts: np.ndarray, survival: np.ndarray, width: int) -> "MigrationSchedule":
        """Each place's sexes and turnover, by least squares from its past cohort residuals.

        `counts` are (place, sex, time, age), and `survival` has the steps between those times.
        The youngest and the old are left out, as their residuals are the least reliable.
        """
        age = width * np.arange(counts.shape[-1])
        used, later = (age > 0) & (age < 75), counts[:, :, 1:]
        moved = cohort_residual(counts[:, :, :-1], later, survival)
        # A step with a missing figure shows no migrants.
        known = np.isfinite(moved).all(axis=(1, 3), keepdims=True)
        present = np.where(known, later - moved * migrants_survival(survival), counts[:, :, -1:])
        moved = np.where(known, moved, 0) * used
        total, net = (each.sum(axis=(1, 3))[:, None] for each in (present, moved))
        net, weight = net / standard_schedule(width, len(age))[used].sum(), used / total[..., None]

        def predicted(male: float, net: np.ndarray, exchanged: np.ndarray) -> np.ndarray:
            trial = cls(np.array([1 - male, male])[None, :, None])
            immigrants, leaving = trial._flows(present, net, exchanged, width)
            return weight * (immigrants - present * leaving)

        misses, turnovers, cells = [], [], (1, 2, 3)
        for male in _MALE_SHARES:
            rest = weight * moved - predicted(male, net, 0 * total)
            effect = predicted(male, 0 * net, width * total)
            best = (rest * effect).sum(cells) / (effect**2).sum(cells)
            turnovers.append(np.where(best > _LEAST_TURNOVER, np.minimum(best, _MOST_TURNOVER), 0))
            misses.append(((rest - turnovers[-1][:, None, None, None] * effect) ** 2).sum(cells))
        # The shares are weighed by their likelihood, so that little evidence leaves them even.
        log_weight = -used.sum() * np.log(np.array(misses) + 1e-12)
        log_weight -= ((_MALE_SHARES[:, None] - 0.5) / 0.1) ** 2 / 2
        chance = np.exp(log_weight - log_weight.max(axis=0))
        chance /= chance.sum(axis=0)
        males = _MALE_SHARES @ chance
        sex_shares = np.stack([1 - males, males], axis=1)[..., None]
        return cls(sex_shares, (chance * turnovers).sum(axis=0)[:, None, None])
