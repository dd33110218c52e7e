"""The cohort-component method in single years of age and time, over many draws at once.

Arrays are (sex, draw, year, age), with women first. An axis of length one is broadcast.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.demography.graduation import AGES, OPEN_AGE


@dataclass(frozen=True)
class Components:
    """`survival` is as from `survival_ratios`. `fertility` has no sex axis.

    `migration` is net persons by their age at the end of the year, when they are counted in.
    """

    survival: np.ndarray
    fertility: np.ndarray
    migration: np.ndarray


def project_cohorts(
    base: np.ndarray, components: Components, birth_shares: np.ndarray
) -> dict[str, np.ndarray]:
    """`count` on each 1 January from that of `base` (sex, age), and each year's flows.

    Emigration is cut to the people who are there, and `net_migration` is what took place.
    """
    survival, fertility, migration = components.survival, components.fertility, components.migration
    draws, years = max(survival.shape[1], len(fertility), migration.shape[1]), survival.shape[2]
    count = np.empty((len(base), draws, years + 1, base.shape[-1]))
    births, deaths, net_migration = np.empty((3, len(base), draws, years))
    count[:, :, 0] = base[:, None]
    for t in range(years):
        before, after, surviving = count[:, :, t], count[:, :, t + 1], survival[:, :, t]
        after[..., 0], after[..., 1:] = 0, before[..., :-1]
        after[..., -1] += before[..., -1]
        died = np.einsum("snx,snx->sn", after, np.broadcast_to(1 - surviving, after.shape))
        after *= surviving
        born = (fertility[:, t] * (before[0] + after[0])).sum(axis=-1) / 2
        births[..., t] = birth_shares[:, None] * born
        after[..., 0] = births[..., t] * surviving[..., 0]
        deaths[..., t] = died + births[..., t] - after[..., 0]
        moved = np.maximum(migration[:, :, t], -after)
        after += moved
        net_migration[..., t] = moved.sum(axis=-1)
    return {"count": count, "births": births, "deaths": deaths, "net_migration": net_migration}


def age_structure(count: np.ndarray) -> dict[str, np.ndarray]:
    """Total, median age, share aged 65 and over, and dependants for each person aged 15 to 64."""
    running = np.cumsum(count, axis=-1)
    total, young = running[..., -1], running[..., 14]
    working = running[..., 64] - young
    old = total - running[..., 64]
    middle = (running < total[..., None] / 2).sum(axis=-1, keepdims=True)
    through, there = (
        np.take_along_axis(each, middle, axis=-1)[..., 0] for each in (running, count)
    )
    with np.errstate(divide="ignore", invalid="ignore"):  # a population may die out
        return {
            "total": total,
            "median_age": middle[..., 0] + 1 - (through - total / 2) / there,
            "share_65_plus": old / total,
            "old_age_dependency": old / working,
            "young_dependency": young / working,
            "total_dependency": (old + young) / working,
        }


def migration_pattern() -> np.ndarray:
    """Shares by age, from the standard schedule of Rogers and Castro (1981)."""
    x = AGES[: OPEN_AGE + 1]
    rate = (
        0.02 * np.exp(-0.1 * x) + 0.06 * np.exp(-0.1 * (x - 20) - np.exp(-0.4 * (x - 20))) + 0.003
    )
    # The schedule is of rates; few people reach the oldest ages to migrate at them.
    people = rate / (1 + np.exp((x - 75) / 6))
    return people / people.sum()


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
