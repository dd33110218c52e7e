"""Single ages from age groups, and stand-in exposures for rates that come without any."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from bayesmort.demography.graduation import OPEN_AGE, standard_log_rate

_TOP = 121
_LARGEST_COHORT = 2e6
# Infants' share of the deaths under five, at three chances of dying by then.
_INFANT_SHARE = np.log([0.01, 0.05, 0.25]), [0.83, 0.76, 0.58]


def single_age_counts(
    deaths: np.ndarray,
    exposure: np.ndarray,
    ages: np.ndarray,
    widths: np.ndarray,
    years: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Deaths and exposures (year, 0..110) that add up to those of each group; zero if missing."""
    known = np.isfinite(deaths) & (exposure > 0)
    deaths, exposure = np.where(known, deaths, 0), np.where(known, exposure, 0)
    if ages[0] == 0 and 1 < widths[0] < np.inf:
        deaths, exposure = _infants_apart(deaths, exposure, int(widths[0]))
        ages, widths = np.r_[0, 1, ages[1:]], np.r_[1, widths[0] - 1, widths[1:]]
    ends = np.where(ages >= 105, ages + 1, np.minimum(ages + widths, _TOP)).astype(int)
    member = (ages[:, None] <= np.arange(max(_TOP, ends[-1]))) & (
        np.arange(max(_TOP, ends[-1])) < ends[:, None]
    )
    if (member.sum(axis=1) == 1).all():
        spread = np.stack([deaths @ member, exposure @ member])
    else:
        growth = _growth(exposure, years)
        rows = [_ungroup(*row, member) for row in zip(deaths, exposure, growth, strict=True)]
        spread = np.stack(rows, axis=1)
    spread[..., OPEN_AGE] = spread[..., OPEN_AGE:].sum(axis=-1)
    return spread[0, :, : OPEN_AGE + 1], spread[1, :, : OPEN_AGE + 1]


def _infants_apart(
    deaths: np.ndarray, exposure: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """The first group as infants and the rest. No smooth curve would find their high rate."""
    chance = width * (deaths[:, 0] + 0.5) / (exposure[:, 0] + 100)
    infants = np.interp(np.log(chance), *_INFANT_SHARE)
    children = np.exp(standard_log_rate(np.arange(1, max(width, 5))))
    infants /= infants + (1 - infants) * children[: width - 1].sum() / children[:4].sum()
    split = [
        np.column_stack([x[:, 0] * share, x[:, 0] * (1 - share), x[:, 1:]])
        for x, share in ((deaths, infants), (exposure, 1 / width))
    ]
    return split[0], split[1]


def _growth(exposure: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Each group's yearly growth over the five years before, or the first five."""
    before = np.clip(np.searchsorted(years, years - 5), 0, None)
    after = np.maximum(
        np.arange(len(years)), min(np.searchsorted(years, years[0] + 5), len(years) - 1)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = (
            np.log(exposure[after] / exposure[before]) / (years[after] - years[before])[:, None]
        )
    return np.clip(np.nan_to_num(growth, posinf=0, neginf=0), -0.15, 0.15)


def _ungroup(
    deaths: np.ndarray, exposure: np.ndarray, growth: np.ndarray, member: np.ndarray
) -> np.ndarray:
    """One year: a curve through the groups' mean ages that reproduces their deaths."""
    used = exposure > 0
    if used.sum() < 4:
        return np.zeros((2, member.shape[1]))
    deaths, exposure, growth, member = deaths[used], exposure[used], growth[used], member[used]
    age = np.arange(member.shape[1])
    target = np.maximum(deaths, 0.3 * np.minimum(exposure, 1))
    crude = np.minimum(target / exposure, 0.8)
    level = np.log(crude / (1 - crude))
    # The middle of a wide top group is far beyond where its people are.
    centre = member.argmax(axis=1) + np.minimum((member.sum(axis=1) - 1) / 2, 5)
    for _ in range(25):
        slope = np.clip((level[-1] - level[-2]) / (centre[-1] - centre[-2]), 0.06, 0.18)
        logit = PchipInterpolator(centre, level)(np.clip(age, centre[0], centre[-1]))
        m = 1 / (1 + np.exp(-logit - slope * np.maximum(age - centre[-1], 0)))
        # A growing group is younger than a stationary one (Horiuchi and Coale 1982).
        people = np.exp(-np.cumsum(m + growth @ member) + m / 2)
        spread = people * ((exposure / (member @ people)) @ member)
        gap = np.log(target / (member @ (spread * m)))
        level = np.minimum(level + gap, 2)
        centre = (member @ (spread * np.sqrt(m) * age)) / (member @ (spread * np.sqrt(m)))
        if np.abs(gap).max() < 1e-3:
            break
    return np.stack([spread * m * ((deaths / (member @ (spread * m))) @ member), spread])


def stand_in_exposure(rate: np.ndarray, ages: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """A stationary population of the size at which Poisson noise is as rough as these rates."""
    typical = np.nan_to_num(np.nansum(rate, axis=0) / np.maximum(np.isfinite(rate).sum(axis=0), 1))
    span = np.where(np.isinf(widths), 1 / np.maximum(typical, 0.05), widths)
    shape = span * np.exp(-np.cumsum(typical * span) + typical * span / 2)
    # The root of a Poisson rate has variance 1 / (4 exposure), whatever the rate.
    change = np.diff(np.diff(np.sqrt(rate), axis=0), axis=1)
    scaled = change**2 / (0.5 / shape[1:] + 0.5 / shape[:-1])
    scaled = scaled[:, (ages[:-1] >= 5) & (ages[:-1] < max(60, ages[0] + 15))]
    scaled = scaled[np.isfinite(scaled)]
    chi_square_median = 0.4549
    noise = np.median(scaled) / chi_square_median if len(scaled) else 0
    return np.where(np.isfinite(rate), shape / max(noise, 1 / _LARGEST_COHORT), np.nan)


def split_counts(counts: np.ndarray, ages: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Counts in closed groups (last axis) as single ages, by a monotone curve of their sums."""
    if (widths == 1).all():
        return counts
    bounds = np.append(ages, ages[-1] + widths[-1])
    running = np.concatenate([np.zeros_like(counts[..., :1]), np.cumsum(counts, axis=-1)], axis=-1)
    return np.diff(
        PchipInterpolator(bounds, running, axis=-1)(np.arange(bounds[0], bounds[-1] + 1))
    )


def regrouped(counts: np.ndarray, ages: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Counts in the groups that begin at `starts`, from those that begin at `ages`.

    In both, the last group is open. It cannot be split, so `starts` must not go beyond `ages`.
    """
    if not np.isin(starts, ages).all():
        known = np.isfinite(counts).all(axis=-1, keepdims=True)
        closed = split_counts(np.where(known, counts, 0)[..., :-1], ages[:-1], np.diff(ages))
        counts = np.where(known, np.concatenate([closed, counts[..., -1:]], axis=-1), np.nan)
        ages = np.arange(ages[0], ages[-1] + 1)
    return np.add.reduceat(counts, np.searchsorted(ages, starts), axis=-1)


def single_ages(count: np.ndarray, ages: np.ndarray, shape: np.ndarray | int) -> np.ndarray:
    """Counts at 0 to 110+. The open group is spread in proportion to `shape`."""
    single = regrouped(count, ages, np.arange(min(ages[-1], OPEN_AGE) + 1))
    top = (shape * np.ones(OPEN_AGE + 1))[..., single.shape[-1] - 1 :]
    spread = single[..., -1:] * top / top.sum(axis=-1, keepdims=True)
    return np.concatenate([single[..., :-1], spread], axis=-1)
