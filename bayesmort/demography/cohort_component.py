"""The cohort-component method, over many places and draws at once.

Counts are (place, sex, draw, age), with women first and the last age group open. An axis of length
one is broadcast. A step lasts as many years as an age group is wide.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmort.demography.graduation import AGES, OPEN_AGE

FLOWS = ("births", "deaths", "net_migration")


def over_ages(count: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The sum over ages, weighted if `weights` are given."""
    if weights is None:
        return np.einsum("...x->...", count)
    return np.einsum("...x,...x->...", count, weights)


def aged(count: np.ndarray) -> np.ndarray:
    """Everyone a step older, with nobody yet born or dead."""
    older = np.empty(count.shape, count.dtype)
    older[..., 0], older[..., 1:] = 0, count[..., :-1]
    older[..., -1] += count[..., -1]
    return older


def migrants_survival(survival: np.ndarray) -> np.ndarray:
    """Migrants move evenly through a step, so they meet half of its risk of dying."""
    return (1 + survival) / 2


@dataclass(frozen=True)
class Step:
    """The rates of one step.

    `survival` is as from `grouped_survival`. `fertility` is in births per woman and year, with a
    sex axis of length one, and `birth_shares` (place, sex, 1) divides the births by sex.
    """

    width: int
    survival: np.ndarray
    fertility: np.ndarray
    birth_shares: np.ndarray

    def _half_of_the_births(self, count: np.ndarray) -> np.ndarray:
        """Births are those of the women at the step's two ends, for half of the step each."""
        return self.birth_shares * over_ages(count[:, :1], self.fertility) * (self.width / 2)

    def taken(
        self, before: np.ndarray, migrants: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The counts at the end, and the FLOWS (flow, place, sex, draw) of the whole step.

        `migrants` gives the net migrants by their age at the end, from the counts at the start
        and the counts that there would be at the end without migration.
        """
        dying, infant_survival = 1 - self.survival, self.survival[..., 0]
        after = aged(before)
        deaths = over_ages(after, dying)
        after *= self.survival
        births = self._half_of_the_births(before) + self._half_of_the_births(after)
        after[..., 0] = births * infant_survival

        moved = migrants(before, after)
        surviving = moved * migrants_survival(self.survival)
        after += surviving
        deaths += over_ages(moved, dying) / 2
        # Emigrant women cannot take away more births than there are infants left.
        theirs = np.maximum(
            self._half_of_the_births(surviving),
            -np.minimum(births, after[..., 0] / infant_survival),
        )
        after[..., 0] = np.maximum(after[..., 0] + theirs * infant_survival, 0)
        births += theirs
        deaths += births * dying[..., 0]
        return after, np.stack([births, deaths, over_ages(moved)])


def cohort_residual(before: np.ndarray, after: np.ndarray, survival: np.ndarray) -> np.ndarray:
    """The net migrants by age with which a `Step` leads from one count to the next.

    Those in the youngest group are all taken to have been born there.
    """
    moved = (after - aged(before) * survival) / migrants_survival(survival)
    moved[..., 0] = 0
    return moved


def age_structure(count: np.ndarray, width: int = 1) -> dict[str, np.ndarray]:
    """Total, median age, share aged 65 and over, and dependants for each person aged 15 to 64."""
    age = width * np.arange(count.shape[-1])
    # Those under 0, 5, 10, ... years of age, and lastly everyone.
    under = np.tensordot(
        count, (age[:, None] < np.arange(0, age[-1] + 6, 5)).astype(count.dtype), 1
    )
    total, young = over_ages(count), under[..., 3]  # which rounds less than the product
    working, old = under[..., 13] - young, over_ages(count[..., 65 // width :])
    with np.errstate(divide="ignore", invalid="ignore"):  # a population may die out
        return {
            "total": total,
            "median_age": _median_age(count, under, width),
            "share_65_plus": old / total,
            "old_age_dependency": old / working,
            "young_dependency": young / working,
            "total_dependency": (old + young) / working,
        }


def _median_age(count: np.ndarray, under: np.ndarray, width: int) -> np.ndarray:
    """The five-year group is found first, since a running sum over all ages is slow."""
    half, ages = under[..., -1].ravel() / 2, count.shape[-1]
    group = np.maximum((under.reshape(len(half), -1) >= half[:, None]).argmax(axis=1) - 1, 0)
    rows = np.arange(len(half))
    lacking, median = half - under.take(rows * under.shape[-1] + group), 5.0 * group
    for at in range(5 // width):
        there = count.take(rows * ages + np.minimum(group * (5 // width) + at, ages - 1))
        median += width * np.clip(lacking / np.maximum(there, 1e-30), 0, 1)
        lacking -= there
    return np.where(half > 0, median, np.nan).astype(count.dtype).reshape(count.shape[:-1])


def generic_fertility_pattern() -> np.ndarray:
    """Shares by age at 15 to 49: a beta curve with a mean age of 30 and a deviation of 5.8."""
    x = np.clip((AGES[: OPEN_AGE + 1] + 0.5 - 15) / 35, 0, 1)
    share = x**2.4 * (1 - x) ** 3.53
    return share / share.sum()


def mean_age(pattern: np.ndarray) -> np.ndarray:
    return pattern @ (np.arange(pattern.shape[-1]) + 0.5) / pattern.sum(axis=-1)


def with_mean_age(pattern: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The pattern tilted to each mean age. Tilting keeps births within the ages that had any."""
    age, tilt = np.arange(len(pattern)) + 0.5 - mean_age(pattern), np.zeros((len(targets), 1))
    for _ in range(20):
        tilted = pattern * np.exp(tilt * age)
        tilted /= tilted.sum(axis=1, keepdims=True)
        variance = tilted @ age**2 - (tilted @ age) ** 2
        tilt += ((targets - mean_age(tilted)) / variance)[:, None]
    return tilted
