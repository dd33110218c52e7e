"""Smooth log death rates on ages 0 to 150, from deaths and exposures at single ages from 0."""

import numpy as np
from scipy.special import expit, log_expit, logit

AGES = np.arange(151)
OPEN_AGE = 110
_KANNISTO_FROM, _BLEND = 80, (88, 96)
# Keeps the old-age slope finite where a year has only a handful of deaths over 80.
_SLOPE_PRIOR = (0.11, 0.03)
# As sure of the infant rate, given the children's, as this many deaths would make us: within half.
_LENT_DEATHS = 4
# HMD smooths from the first age in this range with no more than that many deaths of either sex.
_SMOOTHED_FROM, _FEW_DEATHS = (80, 95), 100


def standard_log_rate(age: np.ndarray) -> np.ndarray:
    """A round-numbered schedule of low mortality. Only its shape is used, where deaths are few."""
    child = np.where(age == 0, 0.004, 0.0006 * np.exp(-0.7 * age)) + 0.0001
    return np.log(child + 0.0003 * expit((age - 17) / 1.5) + expit(0.105 * (age - 106)))


def graduate(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Log rates for each row (year), by penalised Poisson fits closed with Kannisto's curve.

    Each year is smoothed as a departure from the schedule of all years pooled, and that as a
    departure from a standard, so a small population keeps a plausible age pattern. Cells without
    exposure carry no weight.
    """
    ages = AGES[1 : deaths.shape[-1]]
    first, second = (np.diff(np.eye(len(ages)), order, axis=0) for order in (1, 2))
    bend = np.interp(ages[1:-1], [2, 6, 20, 30], [0.3, 0.06, 0.06, 0.006])[:, None]
    pooled = _departed(
        deaths.sum(axis=0, keepdims=True),
        exposure.sum(axis=0, keepdims=True),
        standard_log_rate(AGES[: deaths.shape[-1]]),
        (second / bend).T @ (second / bend) + first.T @ first / 0.1**2,
    )[0]
    penalty = second.T @ second / 0.005**2 + first.T @ first / 0.05**2
    smooth = _departed(deaths, exposure, pooled, penalty)

    log_rate, given = kannisto(deaths, exposure), deaths.shape[-1]
    log_rate[:, :given] += np.interp(AGES[:given], _blend_ages(exposure), [1, 0]) * (
        smooth - log_rate[:, :given]
    )
    return log_rate


def _departed(
    deaths: np.ndarray, exposure: np.ndarray, standard: np.ndarray, penalty: np.ndarray
) -> np.ndarray:
    """Log rates whose departure from `standard` is smooth from age 1."""
    expected = exposure * np.exp(standard)
    level = np.log((deaths[:, 1:].sum(axis=1) + 0.5) / (expected[:, 1:].sum(axis=1) + 0.5))
    departure = _penalised_poisson(deaths[:, 1:], expected[:, 1:], penalty, level[:, None])
    # Infants are left as observed, but for a few deaths lent at the level of the other children.
    children = np.exp(departure[:, :14].mean(axis=1))
    infants = (deaths[:, 0] + _LENT_DEATHS) / (expected[:, 0] + _LENT_DEATHS / children)
    return standard + np.column_stack([np.log(infants), departure])


def _oldest_age(exposure: np.ndarray) -> int:
    return int(np.flatnonzero(exposure.sum(axis=0) > 0)[-1])


def _blend_ages(exposure: np.ndarray) -> np.ndarray:
    return np.array(_BLEND) - max(0, _BLEND[1] - _oldest_age(exposure))


def _penalised_poisson(
    deaths: np.ndarray, expected: np.ndarray, penalty: np.ndarray, start: np.ndarray
) -> np.ndarray:
    value = np.broadcast_to(start, deaths.shape).copy()
    identity = np.eye(deaths.shape[1])
    for _ in range(100):
        mean = expected * np.exp(value)
        curvature = penalty + (mean[:, None, :] + 1e-8) * identity
        step = np.linalg.solve(curvature, (deaths - mean - value @ penalty)[..., None])[..., 0]
        value += step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True))
        if np.abs(step).max() < 1e-6:
            break
    return value


def kannisto(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Log rates on ages 0 to 150 of the logistic fitted to each row's old ages."""
    first = min(_KANNISTO_FROM, _oldest_age(exposure) - 14)
    deaths, exposure = deaths[:, first:], exposure[:, first:]
    design = np.stack([np.ones(deaths.shape[1]), np.arange(deaths.shape[1])], axis=1)
    crude = (deaths[:, :5].sum(axis=1) + 0.5) / (exposure[:, :5].sum(axis=1) + 5)
    centre = np.stack([logit(np.minimum(crude, 0.5)), np.full(len(crude), _SLOPE_PRIOR[0])], axis=1)
    precision = np.diag([1, _SLOPE_PRIOR[1] ** -2])
    line = centre.copy()
    for _ in range(100):
        m = expit(line @ design.T)
        score = ((deaths - exposure * m) * (1 - m)) @ design - (line - centre) @ precision
        information = np.einsum("tx,xi,xj->tij", exposure * m * (1 - m) ** 2, design, design)
        step = np.linalg.solve(information + precision, score[..., None])[..., 0]
        line += np.clip(step, [-0.5, -0.02], [0.5, 0.02])
        if np.abs(step).max() < 1e-9:
            break
    return log_expit(line[:, :1] + line[:, 1:] * (AGES - first))


def first_smoothed_age(deaths: np.ndarray) -> np.ndarray:
    """For deaths (sex, year, age), the age in each year from which HMD's life tables are smooth."""
    few = (deaths[..., slice(*_SMOOTHED_FROM)] <= _FEW_DEATHS).any(axis=0)
    return np.where(few.any(axis=-1), _SMOOTHED_FROM[0] + few.argmax(axis=-1), _SMOOTHED_FROM[1])


def observed_rates(
    deaths: np.ndarray,
    exposure: np.ndarray,
    least_deaths: float = 0,
    smoothed_from: np.ndarray | int = _SMOOTHED_FROM[1],
) -> np.ndarray:
    """Deaths over exposure, then Kannisto's curve from an age for each year or for all.

    Empty cells are graduated.
    """
    young = AGES[: deaths.shape[-1]] < np.reshape(smoothed_from, (-1, 1))
    raw, rate = young & (exposure > 0), np.exp(kannisto(deaths, exposure))
    if (empty := young & ~raw).any():
        rate[:, : raw.shape[-1]][empty] = np.exp(graduate(deaths, exposure))[np.nonzero(empty)]
    rate[:, : raw.shape[-1]][raw] = np.where(deaths > 0, deaths, least_deaths)[raw] / exposure[raw]
    return rate


def extend_logistically(log_rate: np.ndarray, length: int) -> np.ndarray:
    """Log rates continued to `length` ages, along the Kannisto curve fitted to their last ten."""
    top = np.minimum(log_rate[..., -10:], -0.01)
    logit, age = top - np.log(-np.expm1(top)), np.arange(top.shape[-1]) - (top.shape[-1] - 1) / 2
    slope = np.clip(logit @ age / (age @ age), 0.05, 0.25)[..., None]
    beyond = age[-1] + np.arange(1, length - log_rate.shape[-1] + 1)
    tail = log_expit(logit.mean(axis=-1, keepdims=True) + slope * beyond)
    return np.concatenate([log_rate[..., :length], tail], axis=-1)
