"""The likelihood of bayesLife's gains, compiled, with its gradient.

A country is (Δ1, Δ2, Δ3, Δ4, k, z).
"""

import math
from typing import Any

import numba
import numpy as np

from bayesmort.inference.accelerators.kernels import (
    LAYOUT_COLUMNS,
    Likelihood,
    argument,
    compiled,
    store,
)

LOG_81 = math.log(81)


@numba.njit(inline="always")
def logistic(x: float) -> float:
    """With exp(x) as exp(x / 256) squared eight times, which unlike a call can be vectorised."""
    t = min(max(-x, -40.0), 40.0) / 256
    e = 1 + t * (
        1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720 + t / 5040)))))
    )
    for _ in range(8):
        e *= e
    return 1 / (1 + e)


@compiled
def log_likelihood(
    countries: np.ndarray, omega: np.ndarray, steps: np.ndarray, bounds: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """`steps` has rows of e0, its gain and 1 / scale². Country c's start at bounds[c]."""
    e0, gains, weight = steps[0], steps[1], steps[2]
    rise, fall, squares = np.empty(len(e0)), np.empty(len(e0)), 0.0
    for c in range(countries.shape[1]):
        first, second, third, fourth = (
            countries[0, c],
            countries[1, c],
            countries[2, c],
            countries[3, c],
        )
        up, down = LOG_81 / second, LOG_81 / fourth
        for i in range(np.uint64(bounds[c]), np.uint64(bounds[c + 1])):
            rise[i] = up * (e0[i] - first) - LOG_81 / 2
            fall[i] = down * (e0[i] - first - second - third) - LOG_81 / 2
    for i in range(len(e0)):
        rise[i] = logistic(rise[i])
    for i in range(len(e0)):
        fall[i] = logistic(fall[i])
    gradient = np.empty(countries.shape)
    for c in range(countries.shape[1]):
        first, second, third, fourth = (
            countries[0, c],
            countries[1, c],
            countries[2, c],
            countries[3, c],
        )
        k, z = countries[4, c], countries[5, c]
        g0 = g1 = g2 = g3 = g4 = g5 = 0.0
        for i in range(np.uint64(bounds[c]), np.uint64(bounds[c + 1])):
            error = gains[i] - k * rise[i] - (z - k) * fall[i]
            pull = error * weight[i]
            squares += pull * error
            by_rise, by_fall = pull * rise[i] * (1 - rise[i]), pull * fall[i] * (1 - fall[i])
            g0, g1 = g0 + by_rise, g1 + by_rise * (e0[i] - first)
            g2, g3 = g2 + by_fall, g3 + by_fall * (e0[i] - first - second - third)
            g4, g5 = g4 + pull * (rise[i] - fall[i]), g5 + pull * fall[i]
        up, down = -k * LOG_81 / second, (k - z) * LOG_81 / fourth
        totals = (
            up * g0 + down * g2,
            up * g1 / second + down * g2,
            down * g2,
            down * g3 / fourth,
            g4,
            g5,
        )
        for row, total in enumerate(totals):
            gradient[row, c] = total / omega[0] ** 2
    squares /= omega[0] ** 2
    return -squares / 2 - len(e0) * np.log(omega[0]), gradient, (squares - len(e0)) / omega


def _entry(values: Any, derivatives: Any, fixed: Any, layout: Any) -> float:
    at = numba.carray(layout, (4, LAYOUT_COLUMNS))
    total, d_countries, d_omega = log_likelihood(
        argument(values, at[0]).reshape((at[0, 2], at[0, 3])),
        argument(values, at[1]),
        argument(fixed, at[2]).reshape((at[2, 2], at[2, 3])),
        argument(fixed, at[3]),
    )
    store(derivatives, at[0], d_countries.ravel())
    store(derivatives, at[1], d_omega)
    return total


LIKELIHOOD = Likelihood(log_likelihood, _entry)
