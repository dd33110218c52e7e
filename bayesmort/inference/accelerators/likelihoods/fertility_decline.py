"""The likelihood of Phase II, compiled, with its gradient. Each lane holds a country, or a draw.

The plain definition is `change_law` in `models/fertility/decline.py`. An inverse ν of 0 makes the
errors Gaussian and AR(1). A name that starts with `d_` or `by_` is a derivative of the log
likelihood.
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
# The world's parameters, and their positions.
WORLD = (
    *("sigma0", "a", "b", "S", "c", "start_mean", "start_sd"),
    *("inverse_nu", "least_sd", "inverse_squared_limit", "turn", "memory"),
)
_SIGMA0, _A, _B, _S, _C, _START_MEAN, _START_SD = range(7)
_INVERSE_NU, _LEAST_SD, _SOFTNESS, _TURN, _MEMORY = range(7, len(WORLD))
# A country's parameters.
_PACE, _DELTA1, _DELTA3, _DELTA4, _U, _SCALE, _PHI = range(_OWN := 7)
# The columns of a step: those of `DeclineSteps`, then 1 if it is real and 0 if it fills a lane.
_TFR, _CHANGE, _STARTS, _EARLY, _PRECEDING, _REAL = range(_STEP := 6)
# What is kept of each step: its error, the decrement as a share of the pace, that share's
# derivatives in the arguments of both logistics, the soft clip's factor, and the error's adjoint.
_ERROR, _SHAPE, _SLOPE_ENDING, _SLOPE_BEGINNING, _CLIP, _D_ERROR = range(_WORK := 6)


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
    """Fill in `work`, but for the adjoints."""
    pace, end, top = own[_PACE], own[_DELTA4], own[_U]
    per_first, per_third = _LOG_81 / own[_DELTA1], _LOG_81 / own[_DELTA3]
    for t in range(len(steps)):
        f = steps[t, _TFR]
        low = _logistic(per_third * (f - end) - _LOG_81 / 2)
        high = _logistic(per_first * (f - top) + _LOG_81 / 2)
        active = where((f > 1.0) & (low > high), 1.0, 0.0)
        work[t, _SHAPE] = active * (low - high)
        work[t, _SLOPE_ENDING], work[t, _SLOPE_BEGINNING] = (
            active * low * (low - 1.0),
            active * high * (1.0 - high),
        )
        work[t, _ERROR] = error = steps[t, _CHANGE] + pace * work[t, _SHAPE]
        work[t, _CLIP] = 1.0 / math.sqrt(1.0 + softness * error * error)


@inner
def _density(
    steps: np.ndarray,
    own: np.ndarray,
    world: np.ndarray,
    memory: int,
    work: np.ndarray,
    d_own: np.ndarray,
    d_world: np.ndarray,
) -> Lanes:
    """The log likelihood less its constant. It leaves each error's adjoint in `work`."""
    sigma0, above, below, peak, early = world[_SIGMA0], world[_A], world[_B], world[_S], world[_C]
    start_mean, start_sd, inverse_nu, floor = (
        world[_START_MEAN],
        world[_START_SD],
        world[_INVERSE_NU],
        world[_LEAST_SD],
    )
    is_t, scale, phi = inverse_nu > 0.0, own[_SCALE], own[_PHI]
    turn, log_sd, log_tail, squares = where(is_t, world[_TURN], 0.0), 0.0, 0.0, 0.0
    sds = tails = 1.0  # logarithms are slow, so they are taken of products
    for t in range(len(steps)):
        starts, is_early, run, real = (
            steps[t, _STARTS] > 0.0,
            steps[t, _EARLY],
            steps[t, _PRECEDING],
            steps[t, _REAL],
        )
        last = recent = 0.0  # as in `decline.error_law`
        for lag in range(min(memory, t), 0, -1):
            last = where(run >= lag, work[t - lag, _ERROR] * work[t - lag, _CLIP], 0.0)
            recent += last
        above_recent = last - recent * (1 / memory)
        carried, beyond = last + turn * above_recent, steps[t, _TFR] - peak
        slope = where(beyond > 0.0, above, -below)
        level = where(sigma0 - slope * beyond > floor, sigma0 - slope * beyond, floor)
        sd = where(starts, start_sd, scale * (1.0 + is_early * (early - 1.0)) * level)
        precision = real / sd
        z = (work[t, _ERROR] - where(starts, start_mean, phi * carried)) * precision
        tail = 1.0 + inverse_nu * z * z
        score = (1.0 + inverse_nu) * z / tail
        sds, tails, squares = sds * where(real > 0.0, sd, 1.0), tails * tail, squares + score * z
        if t % 8 == 7 or t == len(steps) - 1:
            log_sd, log_tail = log_sd + math.log(sds), log_tail + math.log(tails)
            sds = tails = 1.0

        by_mean, by_log_sd = score * precision, score * z - real
        usual = where(starts, 0.0, by_log_sd)
        by_level = where(level > floor, usual / level, 0.0)
        work[t, _D_ERROR] = -by_mean
        d_world[_SIGMA0] += by_level
        d_world[_A] -= where(beyond > 0.0, by_level * beyond, 0.0)
        d_world[_B] += where(beyond > 0.0, 0.0, by_level * beyond)
        d_world[_S] += by_level * slope
        d_world[_C] += usual * is_early * (1.0 / early)
        d_world[_START_MEAN] += where(starts, by_mean, 0.0)
        d_world[_START_SD] += (by_log_sd - usual) * (1.0 / start_sd)
        d_world[_TURN] += where(is_t, by_mean * phi * above_recent, 0.0)
        d_own[_SCALE] += usual * (1.0 / scale)
        d_own[_PHI] += by_mean * carried
    d_world[_INVERSE_NU] += where(is_t, (log_tail / inverse_nu - squares) / (2.0 * inverse_nu), 0.0)
    return -log_sd - where(is_t, (1.0 + 1.0 / inverse_nu) * log_tail, squares) / 2.0


@inner
def _errors_back(
    steps: np.ndarray,
    own: np.ndarray,
    turn: Lanes,
    memory: int,
    work: np.ndarray,
    d_own: np.ndarray,
) -> Lanes:
    """Pass the adjoints back through later steps' means. Returns the derivative in 1/limit²."""
    by_pace = by_end = by_top = by_first = by_third = by_softness = repeated(0.0)
    for t in range(len(steps)):
        following = later = 0.0
        for lag in range(min(memory, len(steps) - 1 - t), 0, -1):
            following = where(steps[t + lag, _PRECEDING] >= lag, work[t + lag, _D_ERROR], 0.0)
            later += following
        error, share = work[t, _ERROR], work[t, _CLIP]
        onward = own[_PHI] * (turn * (1 / memory) * later - (1.0 + turn) * following)
        onward *= share * share * share
        slope = work[t, _D_ERROR] + onward
        by_softness -= onward * error * error * error * 0.5
        by_pace += slope * work[t, _SHAPE]
        by_end += slope * work[t, _SLOPE_ENDING]
        by_top += slope * work[t, _SLOPE_BEGINNING]
        by_third += slope * work[t, _SLOPE_ENDING] * (steps[t, _TFR] - own[_DELTA4])
        by_first += slope * work[t, _SLOPE_BEGINNING] * (steps[t, _TFR] - own[_U])
    first, third = own[_PACE] * _LOG_81 / own[_DELTA1], own[_PACE] * _LOG_81 / own[_DELTA3]
    d_own[_PACE], d_own[_DELTA1], d_own[_DELTA3] = (
        by_pace,
        by_first * first / own[_DELTA1],
        by_third * third / own[_DELTA3],
    )
    d_own[_DELTA4], d_own[_U] = by_end * third, by_top * first
    return by_softness


@inner
def _group(
    steps: np.ndarray,
    own: np.ndarray,
    world: np.ndarray,
    memory: int,
    d_own: np.ndarray,
    d_world: np.ndarray,
) -> Lanes:
    """`d_own` must be zero, and `d_world` is added to."""
    is_t, work = world[_INVERSE_NU] > 0.0, empty(own[_PACE], (len(steps), _WORK))
    _errors(steps, own, where(is_t, world[_SOFTNESS], 0.0), work)
    value = _density(steps, own, world, memory, work, d_own, d_world)
    by_softness = _errors_back(steps, own, where(is_t, world[_TURN], 0.0), memory, work, d_own)
    d_world[_SOFTNESS] += where(is_t, by_softness, 0.0)
    return value


@numba.njit(inline="always")  # each level of calls compiles all that is under it once more
def _accumulate(
    countries: np.ndarray,
    world: np.ndarray,
    table: np.ndarray,
    bounds: np.ndarray,
    order: np.ndarray,
    d_countries: np.ndarray,
    d_world: np.ndarray,
) -> float:
    steps, value = in_lanes(table), repeated(0.0)
    own, shared = empty(value, (_OWN,)), empty(value, world.shape)
    d_shared = zeros(value, world.shape)
    for i in range(len(world)):
        shared[i] = repeated(world[i])
    for group in range(len(bounds) - 1):
        d_own, first = zeros(value, (_OWN,)), group * WIDTH
        cells, slopes = by_lane(own), by_lane(d_own)
        for lane in range(WIDTH):
            for row in range(_OWN):
                cells[row, lane] = countries[row, int(order[min(first + lane, len(order) - 1)])]
        own_steps = steps[int(bounds[group]) : int(bounds[group + 1])]
        value += _group(own_steps, own, shared, int(world[_MEMORY]), d_own, d_shared)
        for lane in range(min(WIDTH, len(order) - first)):
            for row in range(_OWN):
                d_countries[row, int(order[first + lane])] = slopes[row, lane]
    real = repeated(0.0)
    for t in range(len(steps)):
        real += steps[t, _REAL]
    for i in range(len(world)):
        d_world[i] = total(d_shared[i])
    if world[_INVERSE_NU] > 0:
        up, down = world[_INVERSE_NU] * 1.0001, world[_INVERSE_NU] * 0.9999  # numba has no digamma
        d_world[_INVERSE_NU] += (
            total(real) * (_log_constant(up) - _log_constant(down)) / (up - down)
        )
    return total(value) + total(real) * _log_constant(world[_INVERSE_NU])


@compiled
def log_likelihood(
    countries: np.ndarray, world: np.ndarray, *data: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """`countries` is (7, country), and the data are from `in_groups`."""
    d_countries, d_world = zeros(0.0, countries.shape), zeros(0.0, world.shape)
    value = _accumulate(countries, world, data[0], data[1], data[2], d_countries, d_world)
    return value, d_countries, d_world


@compiled
def by_draw(steps: np.ndarray, countries: np.ndarray, world: np.ndarray) -> np.ndarray:
    """One country's log likelihood, up to a constant, for each row of parameters."""
    one, draws = repeated(1.0), len(countries)
    table, found = empty(one, (len(steps), _STEP)), empty(one, (-(-draws // WIDTH),))
    for t in range(len(steps)):
        for column in range(_STEP):
            table[t, column] = repeated(steps[t, column] if column < _STEP - 1 else 1.0)
    own, shared = empty(one, (_OWN,)), empty(one, world.shape[1:])
    unused = zeros(one, world.shape[1:])
    for group in range(len(found)):
        pack(by_lane(own), by_lane(countries), group * WIDTH)
        pack(by_lane(shared), by_lane(world), group * WIDTH)
        found[group] = _group(
            table, own, shared, int(world[0, _MEMORY]), zeros(one, (_OWN,)), unused
        )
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
