"""The likelihood of Phase II, compiled, with its gradient.

A country is (pace, Δ1, Δ3, Δ4, U, scale). The errors are (σ0, a, b, S, c, mean and deviation at τ,
persistence, 1/ν, floor), where 1/ν = 0 makes them Gaussian. `Series.decline_steps` gives the steps.
"""

import math
from typing import Any

import numba
import numpy as np

from bayesmort.models.kernels import LAYOUT_COLUMNS, Likelihood, argument, store

_compiled = numba.njit(
    cache=True,
    fastmath={"contract", "reassoc", "nsz", "arcp", "afn"},
    error_model="numpy",
    nogil=True,
)
_LOG_81 = math.log(81)


@_compiled
def _log_constant(inverse_nu: float) -> float:
    if inverse_nu == 0:
        return -0.5 * math.log(2 * math.pi)
    nu = 1 / inverse_nu
    return math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(nu * math.pi)


@_compiled
def _one_country(
    steps: np.ndarray,
    country: np.ndarray,
    errors: np.ndarray,
    d_country: np.ndarray,
    d_errors: np.ndarray,
) -> float:
    """The log likelihood less its constant. Adds to the two gradients."""
    pace, first, third, end, top, scale = (
        country[0],
        country[1],
        country[2],
        country[3],
        country[4],
        country[5],
    )
    sigma0, above, below, peak, early = errors[0], errors[1], errors[2], errors[3], errors[4]
    phi, inverse_nu, floor = errors[7], errors[8], errors[9]
    per_first, per_third = _LOG_81 / first, _LOG_81 / third
    # Logarithms are slow, so deviations and tail terms are multiplied up and logged now and then.
    squares, log_sd, log_tail, sd_product, tail_product = 0.0, 0.0, 0.0, 1.0, 1.0
    error = p0 = p1 = p2 = p3 = p4 = 0.0
    for i in range(len(steps)):
        f, starts = steps[i, 0], steps[i, 2] > 0
        low = 1 / (1 + math.exp(min(_LOG_81 / 2 - per_third * (f - end), 50.0)))
        high = 1 / (1 + math.exp(min(-_LOG_81 / 2 - per_first * (f - top), 50.0)))
        active = 1.0 if f > 1 and low > high else 0.0
        d0 = active * (low - high)
        d4 = active * pace * high * (1 - high) * per_first
        d3 = -active * pace * low * (1 - low) * per_third
        d1, d2 = d4 * (f - top) / first, d3 * (f - end) / third
        previous, error = error * steps[i, 4], steps[i, 1] + pace * d0
        slope = -above if f > peak else below
        level = sigma0 + slope * (f - peak)
        noisier = early if steps[i, 3] > 0 else 1.0
        sd = errors[6] if starts else scale * noisier * max(level, floor)
        z = (error - (errors[5] if starts else phi * previous)) / sd
        tail = 1 + inverse_nu * z * z
        weight = (1 + inverse_nu) / tail
        squares += z * z * (weight if inverse_nu > 0 else 1.0)
        sd_product, tail_product = sd_product * sd, tail_product * tail
        if i % 16 == 15 or i == len(steps) - 1:
            log_sd, log_tail = log_sd + math.log(sd_product), log_tail + math.log(tail_product)
            sd_product, tail_product = 1.0, 1.0

        d_error, d_log_sd, carried = -weight * z / sd, weight * z * z - 1, phi * steps[i, 4]
        d_country[0] += d_error * (d0 - carried * p0)
        d_country[1] += d_error * (d1 - carried * p1)
        d_country[2] += d_error * (d2 - carried * p2)
        d_country[3] += d_error * (d3 - carried * p3)
        d_country[4] += d_error * (d4 - carried * p4)
        p0, p1, p2, p3, p4 = d0, d1, d2, d3, d4
        if starts:
            d_errors[5] -= d_error
            d_errors[6] += d_log_sd / sd
            continue
        d_errors[7] -= d_error * previous
        d_country[5] += d_log_sd / scale
        d_errors[4] += steps[i, 3] * d_log_sd / early
        if level > floor:
            d_errors[0] += d_log_sd / level
            d_errors[1 if f > peak else 2] -= d_log_sd / level * abs(f - peak)
            d_errors[3] -= d_log_sd / level * slope
    if inverse_nu == 0:
        return -log_sd - squares / 2
    d_errors[8] += (log_tail / inverse_nu - squares) / (2 * inverse_nu)
    return -log_sd - (1 + 1 / inverse_nu) / 2 * log_tail


@_compiled
def log_likelihood(
    countries: np.ndarray, errors: np.ndarray, steps: np.ndarray, bounds: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """`countries` is (6, country); country c has the steps from bounds[c] to bounds[c + 1]."""
    rows = countries.T.copy()
    d_rows, d_errors = np.zeros(rows.shape), np.zeros(len(errors))
    total = len(steps) * _log_constant(errors[8])
    for c in range(len(rows)):
        total += _one_country(
            steps[int(bounds[c]) : int(bounds[c + 1])], rows[c], errors, d_rows[c], d_errors
        )
    if errors[8] > 0:
        up, down = errors[8] * 1.0001, errors[8] * 0.9999  # numba has no digamma
        d_errors[8] += len(steps) * (_log_constant(up) - _log_constant(down)) / (up - down)
    return total, d_rows.T.copy(), d_errors


@_compiled
def by_draw(steps: np.ndarray, countries: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """One country's log likelihood, up to a constant, for each row of parameters."""
    found, d_country, d_errors = np.empty(len(countries)), np.zeros(6), np.zeros(10)
    for draw in range(len(found)):
        found[draw] = _one_country(steps, countries[draw], errors[draw], d_country, d_errors)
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
