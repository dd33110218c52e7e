"""The likelihood of Phase II, compiled, with its gradient.

A country is (pace, Δ1, Δ3, Δ4, U, scale, persistence). The errors are (σ0, a, b, S, c, mean and
deviation at τ, 1/ν, floor, 1/limit², turn, memory), where 1/ν = 0 makes them Gaussian and AR(1).
Steps are `Series.decline_steps`, transposed.
"""

import math
from typing import Any

import numba
import numpy as np

from bayesmort.inference.kernels import LAYOUT_COLUMNS, Likelihood, argument, compiled, store
from bayesmort.models.hierarchy.arrays import logistic

_LOG_81 = math.log(81)
_STEPS_AT_ONCE = 250
_WORK_ROWS = 13


@compiled
def _log_constant(inverse_nu: float) -> float:
    if inverse_nu == 0:
        return -0.5 * math.log(2 * math.pi)
    nu = 1 / inverse_nu
    return math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(nu * math.pi)


@compiled
def _sum_of_logs(values: np.ndarray) -> float:
    total = 0.0
    for first in range(0, len(values), 32):  # logarithms are slow, so they are taken of products
        product = 1.0
        for value in values[first : first + 32]:
            product *= value
        total += math.log(product)
    return total


@compiled
def _errors(steps: np.ndarray, own: np.ndarray, error: np.ndarray, slopes: np.ndarray) -> None:
    """Each step's error, and its slopes in the pace, Δ4 and U. `own` is each step's country."""
    f, change = steps[0], steps[1]
    pace, per_first, per_third, end, top = own[0], own[1], own[2], own[3], own[4]
    by_pace, by_end, by_top = slopes[0], slopes[1], slopes[2]
    for i in range(len(f)):
        by_end[i] = logistic(per_third[i] * (f[i] - end[i]) - _LOG_81 / 2)
    for i in range(len(f)):
        by_top[i] = logistic(per_first[i] * (f[i] - top[i]) + _LOG_81 / 2)
    for i in range(len(f)):
        low, high = by_end[i], by_top[i]
        active = 1.0 if (f[i] > 1) & (low > high) else 0.0
        by_pace[i] = active * (low - high)
        by_end[i], by_top[i] = -active * low * (1 - low), active * high * (1 - high)
    for i in range(len(f)):
        error[i] = change[i] + pace[i] * by_pace[i]


@compiled
def _carry(run: np.ndarray, errors: np.ndarray, work: np.ndarray) -> None:
    """`decline.carried_error` for every step, into work[6]. `run` counts the steps before it."""
    error, previous, limited, swing = work[5], work[6], work[10], work[11]
    softness, turn, memory, n = errors[9], errors[10], errors[11], len(run)
    for i in range(n):
        limited[i] = error[i] / math.sqrt(1 + softness * error[i] ** 2)
    for i in range(n):
        previous[i] = limited[i - 1] if run[i] > 0 else 0.0
        swing[i] = previous[i]
    for lag in range(1, int(memory) + 1):
        earlier, later, count = limited[: max(n - lag, 0)], swing[lag:n], run[lag:]
        for i in range(len(earlier)):
            later[i] -= earlier[i] / memory if count[i] >= lag else 0.0
    for i in range(n):
        previous[i] += turn * swing[i]


@compiled
def _carry_back(
    run: np.ndarray, phi: np.ndarray, errors: np.ndarray, work: np.ndarray, d_errors: np.ndarray
) -> None:
    """The adjoint of `_carry`: an error also sets what is expected of those after it."""
    d_error, error, limited, swing, d_limited = work[3], work[5], work[10], work[11], work[12]
    softness, turn, memory, n = errors[9], errors[10], errors[11], len(run)
    by_turn = by_softness = 0.0
    for i in range(n):
        by_turn -= phi[i] * d_error[i] * swing[i]
        d_limited[i] = 0.0
    for lag in range(1, int(memory) + 1):
        weight = (1 + turn) * (lag == 1) - turn / memory
        earlier, later, count = d_limited[: max(n - lag, 0)], d_error[lag:n], run[lag:]
        for i in range(len(earlier)):
            earlier[i] -= weight * phi[lag + i] * later[i] if count[i] >= lag else 0.0
    for i in range(n):
        by_softness -= d_limited[i] * limited[i] ** 3 / 2
        square = 1 + softness * error[i] ** 2
        d_error[i] += d_limited[i] / (square * math.sqrt(square))
    d_errors[9] += by_softness
    d_errors[10] += by_turn


@compiled
def _one_run(
    steps: np.ndarray, own: np.ndarray, errors: np.ndarray, work: np.ndarray, d_errors: np.ndarray
) -> float:
    """The log likelihood less its constant, in loops that are simple enough to vectorise.

    It leaves the slopes of `_errors` in work[:3], and the derivatives in each error and in each
    log deviation in work[3] and work[4], and in the persistence in work[6].
    """
    sigma0, above, below, peak, early = errors[0], errors[1], errors[2], errors[3], errors[4]
    start_mean, start_sd, inverse_nu, floor = errors[5], errors[6], errors[7], errors[8]
    f, starts, is_early, run, scale, phi = steps[0], steps[2], steps[3], steps[4], own[5], own[6]
    d_error, d_log_sd, error, previous = work[3], work[4], work[5], work[6]
    sd, tail, level = work[7], work[8], work[9]
    n = len(f)
    _errors(steps, own, error, work)
    if inverse_nu == 0:
        for i in range(n):
            previous[i] = error[i - 1] * min(run[i], 1.0) if i else 0.0
    else:
        _carry(run, errors, work)
    for i in range(n):
        level[i] = max(sigma0 - (above if f[i] > peak else -below) * (f[i] - peak), floor)
    for i in range(n):
        usual = scale[i] * (1 + is_early[i] * (early - 1)) * level[i]
        sd[i] = start_sd if starts[i] > 0 else usual
    for i in range(n):
        expected = phi[i] * previous[i]
        tail[i] = (error[i] - (start_mean if starts[i] > 0 else expected)) / sd[i]
    for i in range(n):
        z = tail[i]
        tail[i] = 1 + inverse_nu * z * z
        pull = (1 + inverse_nu) * z / tail[i]
        d_error[i], d_log_sd[i] = -pull / sd[i], pull * z - 1

    squares = g0 = g1 = g2 = g3 = g4 = g5 = g6 = 0.0
    for i in range(n):
        squares += d_log_sd[i] + 1
        usual = (1 - starts[i]) * d_log_sd[i]
        by_level = (usual if level[i] > floor else 0.0) / level[i]
        g0 += by_level
        g1 -= by_level * max(f[i] - peak, 0.0)
        g2 -= by_level * max(peak - f[i], 0.0)
        g3 += by_level * (above if f[i] > peak else -below)
        g4 += usual * is_early[i]
        g5 -= starts[i] * d_error[i]
        g6 += starts[i] * d_log_sd[i]
    for i, total in enumerate((g0, g1, g2, g3, g4 / early, g5, g6 / start_sd)):
        d_errors[i] += total
    for i in range(n):
        previous[i] *= -d_error[i]
    if inverse_nu == 0:
        for i in range(n - 1):
            d_error[i] -= phi[i] * min(run[i + 1], 1.0) * d_error[i + 1]
        return -_sum_of_logs(sd[:n]) - squares / 2
    _carry_back(run, phi, errors, work, d_errors)
    log_tail = _sum_of_logs(tail[:n])
    d_errors[7] += (log_tail / inverse_nu - squares) / (2 * inverse_nu)
    return -_sum_of_logs(sd[:n]) - (1 + 1 / inverse_nu) / 2 * log_tail


@compiled
def _spread(country: np.ndarray, own: np.ndarray, first: int, last: int) -> None:
    for row in range(7):
        value = _LOG_81 / country[row] if row in (1, 2) else country[row]
        cells = own[row, first:last]
        for i in range(len(cells)):
            cells[i] = value


@compiled
def log_likelihood(
    countries: np.ndarray, errors: np.ndarray, steps: np.ndarray, bounds: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """`countries` is (7, country); country c has the steps from bounds[c] to bounds[c + 1]."""
    rows, ends = countries.T.copy(), bounds.astype(np.int64)
    d_rows, d_errors = np.zeros(rows.shape), np.zeros(len(errors))
    total = steps.shape[1] * _log_constant(errors[7])
    c = 0
    while c < len(rows):  # a few countries at a time, so that the work stays in the cache
        stop = c + 1
        while stop < len(rows) and ends[stop + 1] - ends[c] <= _STEPS_AT_ONCE:
            stop += 1
        run = steps[:, ends[c] : ends[stop]].copy()
        own, work = np.empty((7, run.shape[1])), np.empty((_WORK_ROWS, run.shape[1]))
        for each in range(c, stop):
            _spread(rows[each], own, ends[each] - ends[c], ends[each + 1] - ends[c])
        total += _one_run(run, own, errors, work, d_errors)
        for each in range(c, stop):
            _gather(
                rows[each], run, work, ends[each] - ends[c], ends[each + 1] - ends[c], d_rows[each]
            )
        c = stop
    if errors[7] > 0:
        up, down = errors[7] * 1.0001, errors[7] * 0.9999  # numba has no digamma
        d_errors[7] += steps.shape[1] * (_log_constant(up) - _log_constant(down)) / (up - down)
    return total, d_rows.T.copy(), d_errors


@compiled
def _gather(
    country: np.ndarray,
    steps: np.ndarray,
    work: np.ndarray,
    first: int,
    last: int,
    gradient: np.ndarray,
) -> None:
    """One country's gradient, from what `_one_run` left for its steps."""
    pace, width1, width3, end, top = country[0], country[1], country[2], country[3], country[4]
    g0 = g1 = g2 = g3 = g4 = g5 = g6 = 0.0
    for i in range(np.uint64(first), np.uint64(last)):
        by_end, by_top = work[3, i] * work[1, i], work[3, i] * work[2, i]
        g0 += work[3, i] * work[0, i]
        g1 += by_top * (steps[0, i] - top)
        g2 += by_end * (steps[0, i] - end)
        g3, g4 = g3 + by_end, g4 + by_top
        g5 += (1 - steps[2, i]) * work[4, i]
        g6 += work[6, i]
    one, three = pace * _LOG_81 / width1, pace * _LOG_81 / width3
    for i, total in enumerate(
        (g0, g1 * one / width1, g2 * three / width3, g3 * three, g4 * one, g5 / country[5], g6)
    ):
        gradient[i] = total


@compiled
def by_draw(steps: np.ndarray, countries: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """One country's log likelihood, up to a constant, for each row of parameters."""
    found, n = np.empty(len(countries)), steps.shape[1]
    own, work, unused = np.empty((7, n)), np.empty((_WORK_ROWS, n)), np.zeros(errors.shape[1])
    for draw in range(len(found)):
        _spread(countries[draw], own, 0, n)
        found[draw] = _one_run(steps, own, errors[draw], work, unused)
    return found


def _entry(values: Any, derivatives: Any, fixed: Any, layout: Any) -> float:
    at = numba.carray(layout, (4, LAYOUT_COLUMNS))
    total, d_countries, d_errors = log_likelihood(
        argument(values, at[0]).reshape((at[0, 2], at[0, 3])),
        argument(values, at[1]),
        argument(fixed, at[2]).reshape((at[2, 2], at[2, 3])),
        argument(fixed, at[3]),
    )
    store(derivatives, at[0], d_countries.ravel())
    store(derivatives, at[1], d_errors)
    return total


LIKELIHOOD = Likelihood(log_likelihood, _entry)
