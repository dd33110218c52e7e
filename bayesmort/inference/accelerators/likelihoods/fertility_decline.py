"""The likelihood of Phase II, compiled, with its gradient. Each lane holds a country, or a draw.

A country is (pace, Δ1, Δ3, Δ4, U, scale, persistence). The errors are (σ0, a, b, S, c, mean and
deviation at τ, 1/ν, floor, 1/limit², turn, memory), where 1/ν = 0 makes them Gaussian and AR(1).
A step is a row of `Series.decline_steps`, and then 1 if it is real and 0 if it only fills a lane.
"""

import math
from typing import Any

import numba
import numpy as np

from bayesmort.inference.accelerators.kernels import (
    LAYOUT_COLUMNS,
    Likelihood,
    compiled,
    inlined,
    inner,
    shaped,
)
from bayesmort.inference.accelerators.kernels.lane_arrays import (
    by_lane,
    empty,
    in_lanes,
    pack,
    zeros,
)
from bayesmort.inference.accelerators.kernels.lanes import WIDTH, Lanes, repeated, total, where

_LOG_81 = math.log(81)
_OWN, _STEP = 7, 6


def in_groups(country: np.ndarray, steps: np.ndarray, countries: int) -> list[np.ndarray]:
    """The kernel's data: steps (step, column, lane), where each group's begin, and its countries.

    Countries of like length go together, so that few lanes are idle.
    """
    counts = np.bincount(country, minlength=countries)
    order = np.argsort(-counts, kind="stable")
    bounds = np.append(0, np.cumsum(counts[order[::WIDTH]]))
    group, lane = np.divmod(np.argsort(order)[country], WIDTH)
    position = np.arange(len(country)) - np.searchsorted(country, country)
    table = np.zeros((bounds[-1], _STEP, WIDTH))
    table[bounds[group] + position, :, lane] = np.column_stack([steps, np.ones(len(steps))])
    return [table, bounds.astype(float), order.astype(float)]


@inner
def _log_constant(inverse_nu: float) -> float:
    if inverse_nu == 0:
        return -0.5 * math.log(2 * math.pi)
    nu = 1 / inverse_nu
    return math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(nu * math.pi)


@inlined
def _logistic(x: Lanes) -> Lanes:
    return 1.0 / (1.0 + math.exp(-x))


@inner
def _errors(steps: np.ndarray, own: np.ndarray, softness: Lanes, work: np.ndarray) -> None:
    """For each step: the error, its slopes in the pace, Δ4 and U, and the share that is carried."""
    pace, end, top = own[0], own[3], own[4]
    per_first, per_third = _LOG_81 / own[1], _LOG_81 / own[2]
    for t in range(len(steps)):
        f = steps[t, 0]
        low = _logistic(per_third * (f - end) - _LOG_81 / 2)
        high = _logistic(per_first * (f - top) + _LOG_81 / 2)
        active = where((f > 1.0) & (low > high), 1.0, 0.0)
        work[t, 1] = active * (low - high)
        work[t, 2], work[t, 3] = active * low * (low - 1.0), active * high * (1.0 - high)
        work[t, 0] = error = steps[t, 1] + pace * work[t, 1]
        work[t, 4] = 1.0 / math.sqrt(1.0 + softness * error * error)


@inner
def _density(
    steps: np.ndarray,
    own: np.ndarray,
    errors: np.ndarray,
    memory: int,
    work: np.ndarray,
    d_own: np.ndarray,
    d_errors: np.ndarray,
) -> Lanes:
    """The log likelihood less its constant. It leaves the slope in each step's error in `work`."""
    sigma0, above, below, peak, early = errors[0], errors[1], errors[2], errors[3], errors[4]
    start_mean, start_sd, inverse_nu, floor = errors[5], errors[6], errors[7], errors[8]
    heavy, scale, phi = inverse_nu > 0.0, own[5], own[6]
    turn, log_sd, log_tail, squares = where(heavy, errors[10], 0.0), 0.0, 0.0, 0.0
    sds = tails = 1.0  # logarithms are slow, so they are taken of products
    for t in range(len(steps)):
        starts, is_early, run, real = steps[t, 2] > 0.0, steps[t, 3], steps[t, 4], steps[t, 5]
        last = recent = 0.0  # as in `decline.carried_error`
        for lag in range(min(memory, t), 0, -1):
            last = where(run >= lag, work[t - lag, 0] * work[t - lag, 4], 0.0)
            recent += last
        swing = last - recent * (1 / memory)
        carried, beyond = last + turn * swing, steps[t, 0] - peak
        slope = where(beyond > 0.0, above, -below)
        level = where(sigma0 - slope * beyond > floor, sigma0 - slope * beyond, floor)
        sd = where(starts, start_sd, scale * (1.0 + is_early * (early - 1.0)) * level)
        precision = real / sd
        z = (work[t, 0] - where(starts, start_mean, phi * carried)) * precision
        tail = 1.0 + inverse_nu * z * z
        pull = (1.0 + inverse_nu) * z / tail
        sds, tails, squares = sds * where(real > 0.0, sd, 1.0), tails * tail, squares + pull * z
        if t % 8 == 7 or t == len(steps) - 1:
            log_sd, log_tail = log_sd + math.log(sds), log_tail + math.log(tails)
            sds = tails = 1.0

        by_mean, by_log_sd = pull * precision, pull * z - real
        usual = where(starts, 0.0, by_log_sd)
        by_level = where(level > floor, usual / level, 0.0)
        work[t, 5] = -by_mean
        d_errors[0] += by_level
        d_errors[1] -= where(beyond > 0.0, by_level * beyond, 0.0)
        d_errors[2] += where(beyond > 0.0, 0.0, by_level * beyond)
        d_errors[3] += by_level * slope
        d_errors[4] += usual * is_early * (1.0 / early)
        d_errors[5] += where(starts, by_mean, 0.0)
        d_errors[6] += (by_log_sd - usual) * (1.0 / start_sd)
        d_errors[10] += where(heavy, by_mean * phi * swing, 0.0)
        d_own[5] += usual * (1.0 / scale)
        d_own[6] += by_mean * carried
    d_errors[7] += where(heavy, (log_tail / inverse_nu - squares) / (2.0 * inverse_nu), 0.0)
    return -log_sd - where(heavy, (1.0 + 1.0 / inverse_nu) * log_tail, squares) / 2.0


@inner
def _errors_back(
    steps: np.ndarray,
    own: np.ndarray,
    turn: Lanes,
    memory: int,
    work: np.ndarray,
    d_own: np.ndarray,
) -> Lanes:
    """An error also sets what is expected of those after it. Returns the slope in 1/limit²."""
    by_pace = by_end = by_top = by_first = by_third = by_softness = repeated(0.0)
    for t in range(len(steps)):
        following = later = 0.0
        for lag in range(min(memory, len(steps) - 1 - t), 0, -1):
            following = where(steps[t + lag, 4] >= lag, work[t + lag, 5], 0.0)
            later += following
        error, share = work[t, 0], work[t, 4]
        onward = own[6] * (turn * (1 / memory) * later - (1.0 + turn) * following)
        onward *= share * share * share
        slope = work[t, 5] + onward
        by_softness -= onward * error * error * error * 0.5
        by_pace += slope * work[t, 1]
        by_end += slope * work[t, 2]
        by_top += slope * work[t, 3]
        by_third += slope * work[t, 2] * (steps[t, 0] - own[3])
        by_first += slope * work[t, 3] * (steps[t, 0] - own[4])
    first, third = own[0] * _LOG_81 / own[1], own[0] * _LOG_81 / own[2]
    d_own[0], d_own[1], d_own[2] = by_pace, by_first * first / own[1], by_third * third / own[2]
    d_own[3], d_own[4] = by_end * third, by_top * first
    return by_softness


@inner
def _group(
    steps: np.ndarray,
    own: np.ndarray,
    errors: np.ndarray,
    memory: int,
    d_own: np.ndarray,
    d_errors: np.ndarray,
) -> Lanes:
    """`d_own` must be zero, and `d_errors` is added to."""
    heavy, work = errors[7] > 0.0, empty(own[0], (len(steps), 6))
    _errors(steps, own, where(heavy, errors[9], 0.0), work)
    value = _density(steps, own, errors, memory, work, d_own, d_errors)
    by_softness = _errors_back(steps, own, where(heavy, errors[10], 0.0), memory, work, d_own)
    d_errors[9] += where(heavy, by_softness, 0.0)
    return value


@numba.njit(inline="always")  # each level of calls compiles all that is under it once more
def _accumulate(
    countries: np.ndarray,
    errors: np.ndarray,
    table: np.ndarray,
    bounds: np.ndarray,
    order: np.ndarray,
    d_countries: np.ndarray,
    d_errors: np.ndarray,
) -> float:
    steps, value = in_lanes(table), repeated(0.0)
    own, shared = empty(value, (_OWN,)), empty(value, errors.shape)
    d_shared = zeros(value, errors.shape)
    for i in range(len(errors)):
        shared[i] = repeated(errors[i])
    for group in range(len(bounds) - 1):
        d_own, first = zeros(value, (_OWN,)), group * WIDTH
        cells, slopes = by_lane(own), by_lane(d_own)
        for lane in range(WIDTH):
            for row in range(_OWN):
                cells[row, lane] = countries[row, int(order[min(first + lane, len(order) - 1)])]
        own_steps = steps[int(bounds[group]) : int(bounds[group + 1])]
        value += _group(own_steps, own, shared, int(errors[11]), d_own, d_shared)
        for lane in range(min(WIDTH, len(order) - first)):
            for row in range(_OWN):
                d_countries[row, int(order[first + lane])] = slopes[row, lane]
    real = repeated(0.0)
    for t in range(len(steps)):
        real += steps[t, 5]
    for i in range(len(errors)):
        d_errors[i] = total(d_shared[i])
    if errors[7] > 0:
        up, down = errors[7] * 1.0001, errors[7] * 0.9999  # numba has no digamma
        d_errors[7] += total(real) * (_log_constant(up) - _log_constant(down)) / (up - down)
    return total(value) + total(real) * _log_constant(errors[7])


@compiled
def log_likelihood(
    countries: np.ndarray, errors: np.ndarray, *data: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """`countries` is (7, country), and the data are from `in_groups`."""
    d_countries, d_errors = zeros(0.0, countries.shape), zeros(0.0, errors.shape)
    value = _accumulate(countries, errors, data[0], data[1], data[2], d_countries, d_errors)
    return value, d_countries, d_errors


@compiled
def by_draw(steps: np.ndarray, countries: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """One country's log likelihood, up to a constant, for each row of parameters."""
    one, draws = repeated(1.0), len(countries)
    table, found = empty(one, (len(steps), _STEP)), empty(one, (-(-draws // WIDTH),))
    for t in range(len(steps)):
        for column in range(_STEP):
            table[t, column] = repeated(steps[t, column] if column < _STEP - 1 else 1.0)
    own, shared = empty(one, (_OWN,)), empty(one, errors.shape[1:])
    unused = zeros(one, errors.shape[1:])
    for group in range(len(found)):
        pack(by_lane(own), by_lane(countries), group * WIDTH)
        pack(by_lane(shared), by_lane(errors), group * WIDTH)
        found[group] = _group(table, own, shared, int(errors[0, 11]), zeros(one, (_OWN,)), unused)
    return by_lane(found).ravel()[:draws]


def _entry(values: Any, derivatives: Any, fixed: Any, layout: Any) -> float:
    at = numba.carray(layout, (5, LAYOUT_COLUMNS))
    return _accumulate(
        shaped(values, at[0], (at[0, 2], at[0, 3])),
        shaped(values, at[1], (at[1, 2],)),
        shaped(fixed, at[2], (at[2, 2], at[2, 3], at[2, 4])),
        shaped(fixed, at[3], (at[3, 2],)),
        shaped(fixed, at[4], (at[4, 2],)),
        shaped(derivatives, at[0], (at[0, 2], at[0, 3])),
        shaped(derivatives, at[1], (at[1, 2],)),
    )


LIKELIHOOD = Likelihood(log_likelihood, _entry)
