"""Migrants as rates of each draw's own population, and their sex and age.

Counts are (..., sex, draw, age), with women first, and totals (..., draw). A step lasts as many
years as an age group is wide, and ages are those at its end.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.demography.cohort_component import migration_pattern

# The shares that can leave in one step: of everyone, as in bayesPop, and of any one sex and age.
_MOST_NET_OUTFLOW, _MOST_OF_A_GROUP = 0.4, 0.9
# Emigration fades between these shares of the base. Only Montserrat and Niue have come near the
# first since 1950, and the loss of the young goes on shrinking a place after they have left.
_EXODUS_ENDS = 0.35, 0.8
# A smaller turnover cannot be told from the errors of two censuses.
_LEAST_TURNOVER, _MOST_TURNOVER = 0.03, 0.4
_RETURN_AGES = 30, 70
_MALE_SHARES = np.linspace(0.3, 0.9, 25)


def everyone(count: np.ndarray) -> np.ndarray:
    return count.sum(axis=(-3, -1))


def net_migrants(
    rate: np.ndarray, base: np.ndarray, before: np.ndarray, after: np.ndarray, width: int
) -> np.ndarray:
    """Those of a step, from its `rate` per 1,000 of the mean population a year.

    `base` is the total in the base year, `before` that at the step's start, and `after` that at its
    end without migration.
    """
    rate = np.where(rate < 0, rate * np.interp(before / base, _EXODUS_ENDS, [0, 1]), rate)
    half = np.minimum(width * rate / 2000, 0.6)
    return half * (before + after) / (1 - half)


def possible(net: np.ndarray, after: np.ndarray) -> np.ndarray:
    return np.maximum(net, -_MOST_NET_OUTFLOW * after)


def balanced(net: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Migrants (country, draw) that sum to zero: inflows and outflows give way by equal shares.

    Countries that are `given` keep their figures, if the others can make up for them.
    """
    surplus, size = net.sum(axis=0), np.abs(net)
    others = size * ~given[:, None]
    size = np.where(others.sum(axis=0) > np.abs(surplus), others, size)
    return net - size * surplus / np.maximum(size.sum(axis=0), 1e-9)


def standard_schedule(width: int, groups: int) -> np.ndarray:
    """Rogers and Castro's shares by age at the end of the step in which people move."""
    aged = np.convolve(migration_pattern(), np.ones(width) / width)
    return np.add.reduceat(aged, width * np.arange(groups))


@dataclass(frozen=True)
class Movers:
    """Those who come follow a standard schedule of shares, and those who go one of rates.

    `sexes` (..., sex, 1, 1) divides those who come, and weighs the rates of those who go.
    `turnover` (..., 1) is the share of the population that comes in a step in place of as many
    older people who go home.
    """

    width: int
    sexes: np.ndarray
    turnover: Any = 0.0

    def _flows(
        self, count: np.ndarray, net: np.ndarray, turnover: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        schedule = standard_schedule(self.width, count.shape[-1])
        age = self.width * np.arange(count.shape[-1])
        returning = (_RETURN_AGES[0] <= age) & (age < _RETURN_AGES[1])
        exchanged = turnover[..., None, :, None] * self.sexes
        coming = (np.maximum(net, 0)[..., None, :, None] * self.sexes + exchanged) * schedule
        inclined = self.sexes * schedule
        leaving = np.maximum(-net, 0) / np.maximum(
            ((count @ schedule) * self.sexes[..., 0]).sum(axis=-2), 1e-9
        )
        home = exchanged / np.maximum(count @ returning, 1e-9)[..., None]
        return coming, count * (leaving[..., None, :, None] * inclined + home * returning)

    def spread(self, count: np.ndarray, net: np.ndarray) -> np.ndarray:
        """`net` persons by sex and age. What a group cannot supply falls on the others."""
        most = _MOST_OF_A_GROUP * count
        total = everyone(count)
        turnover = np.clip(_MOST_OF_A_GROUP * total + net, 0, self.turnover * total)
        coming, going = self._flows(count, net, turnover)
        if (going > most).any():
            unmet = everyone(np.maximum(going - most, 0))
            going = np.minimum(going, most)
            share = np.minimum(unmet / np.maximum(everyone(most - going), 1e-9), 1)
            going += share[..., None, :, None] * (most - going)
        return coming - going

    @classmethod
    def fitted(cls, survivors: np.ndarray, counted: np.ndarray, width: int) -> "Movers":
        """Each country's sexes and turnover, by least squares from its past.

        `survivors` are those that each count would have had without migration. Both are
        (country, sex, step, age). The youngest and the old are left out, as the least sure.
        """
        age = width * np.arange(counted.shape[-1])
        total, used = everyone(survivors), (age > 0) & (age < 75)
        moved, misses, turnovers = (counted - survivors) * used, [], []
        net = everyone(moved) / standard_schedule(width, len(age))[used].sum()
        weight = used / total[:, None, :, None]
        for share in _MALE_SHARES:
            trial = cls(width, np.array([1 - share, share])[:, None, None])
            rest = weight * (moved - np.subtract(*trial._flows(survivors, net, 0 * total)))
            effect = weight * np.subtract(*trial._flows(survivors, 0 * net, total))
            best = (rest * effect).sum(axis=(1, 2, 3)) / (effect**2).sum(axis=(1, 2, 3))
            turnovers.append(np.where(best > _LEAST_TURNOVER, np.minimum(best, _MOST_TURNOVER), 0))
            misses.append(
                ((rest - turnovers[-1][:, None, None, None] * effect) ** 2).sum((1, 2, 3))
            )
        # The shares are weighed by their likelihood, so that little evidence leaves them even.
        cells = 2 * used.sum()
        log_weight = -cells / 2 * np.log(np.array(misses) + 1e-12)
        log_weight -= ((_MALE_SHARES[:, None] - 0.5) / 0.1) ** 2 / 2
        chance = np.exp(log_weight - log_weight.max(axis=0))
        chance /= chance.sum(axis=0)
        male = _MALE_SHARES @ chance
        sexes = np.stack([1 - male, male], axis=1)[..., None, None]
        return cls(width, sexes, (chance * turnovers).sum(axis=0)[:, None])
