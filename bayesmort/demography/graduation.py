"""Smooth log death rates on ages 0 to 150, from deaths and exposures at single ages from 0."""

import numpy as np
from scipy.special import expit, log_expit, logit

AGES = np.arange(151)
OPEN_AGE = 110
_KANNISTO_FROM, _BLEND = 80, (88, 96)
# Keeps the old-age slope finite where a year has only a handful of deaths over 80.
_SLOPE_PRIOR = (0.11, 0.03)


def graduate(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Log rates for each row (year), by penalised Poisson fits closed with Kannisto's curve.

    Each year is smoothed as a departure from the schedule of all years pooled, so a small
    population keeps its age pattern. Cells without exposure carry no weight.
    """
    ages = AGES[1 : deaths.shape[-1]]
    second = np.diff(np.eye(len(ages)), 2, axis=0)
    bend = np.interp(ages[1:-1], [2, 6, 20, 30], [0.3, 0.06, 0.06, 0.006])[:, None]
    pooled_deaths, pooled_exposure = deaths.sum(axis=0), exposure.sum(axis=0)
    crude = np.log((pooled_deaths[1:] + 0.5) / (pooled_exposure[1:] + 1))
    known = pooled_exposure[1:] > 0
    standard = _penalised_poisson(
        pooled_deaths[None, 1:],
        pooled_exposure[None, 1:],
        (second / bend).T @ (second / bend),
        np.interp(ages, ages[known], crude[known]),
    )[0]
    first = np.diff(np.eye(len(ages)), axis=0)
    penalty = second.T @ second / 0.005**2 + first.T @ first / 0.05**2
    expected = exposure[:, 1:] * np.exp(standard)
    level = np.log((deaths[:, 1:].sum(axis=1) + 0.5) / (expected.sum(axis=1) + 0.5))[:, None]
    smooth = standard + _penalised_poisson(deaths[:, 1:], expected, penalty, level)

    tail = kannisto(deaths, exposure)
    weight = np.interp(ages, _blend_ages(exposure), [0, 1])
    log_rate = tail.copy()
    # Age 0 is left as observed. Without infants in the data it only needs to be finite.
    infants = np.where(exposure[:, 0] > 0, exposure[:, 0], 100)
    log_rate[:, 0] = np.log(np.where(deaths[:, 0] > 0, deaths[:, 0], 0.5) / infants)
    log_rate[:, ages] = (1 - weight) * smooth + weight * tail[:, ages]
    return log_rate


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


def observed_rates(deaths: np.ndarray, exposure: np.ndarray, least_deaths: float = 0) -> np.ndarray:
    """Deaths over exposure to age 94 and Kannisto's curve above. Empty cells are graduated."""
    has_exposure = exposure[:, :95] > 0
    complete = has_exposure.all()
    rate = np.exp(kannisto(deaths, exposure) if complete else graduate(deaths, exposure))
    counted = np.where(deaths[:, :95] > 0, deaths[:, :95], least_deaths)
    rate[:, :95][has_exposure] = counted[has_exposure] / exposure[:, :95][has_exposure]
    return rate


def extend_logistically(log_rate: np.ndarray, length: int) -> np.ndarray:
    """Log rates continued to `length` ages, along the Kannisto curve fitted to their last ten."""
    top = np.minimum(log_rate[..., -10:], -0.01)
    logit, age = top - np.log(-np.expm1(top)), np.arange(top.shape[-1]) - (top.shape[-1] - 1) / 2
    slope = np.clip(logit @ age / (age @ age), 0.05, 0.25)[..., None]
    beyond = age[-1] + np.arange(1, length - log_rate.shape[-1] + 1)
    tail = log_expit(logit.mean(axis=-1, keepdims=True) + slope * beyond)
    return np.concatenate([log_rate[..., :length], tail], axis=-1)
