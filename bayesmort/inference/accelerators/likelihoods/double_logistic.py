"""The likelihood of bayesLife's gains, compiled, with its gradient.

A country is (Δ1, Δ2, Δ3, Δ4, k, z). The plain definition is `step_law` in
`models/mortality/life_expectancy/double_logistic.py`.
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
        delta1, delta2, delta3, delta4 = (
            countries[0, c],
            countries[1, c],
            countries[2, c],
            countries[3, c],
        )
        up, down = LOG_81 / delta2, LOG_81 / delta4
        for i in range(np.uint64(bounds[c]), np.uint64(bounds[c + 1])):
            rise[i] = up * (e0[i] - delta1) - LOG_81 / 2
            fall[i] = down * (e0[i] - delta1 - delta2 - delta3) - LOG_81 / 2
    for i in range(len(e0)):
        rise[i] = logistic(rise[i])
    for i in range(len(e0)):
        fall[i] = logistic(fall[i])
    gradient = np.empty(countries.shape)
    for c in range(countries.shape[1]):
        delta1, delta2, delta3, delta4 = (
            countries[0, c],
            countries[1, c],
            countries[2, c],
            countries[3, c],
        )
        k, z = countries[4, c], countries[5, c]
        rise_sum = rise_moment = fall_sum = fall_moment = by_k = by_z = 0.0
        for i in range(np.uint64(bounds[c]), np.uint64(bounds[c + 1])):
            error = gains[i] - k * rise[i] - (z - k) * fall[i]
            score = error * weight[i]
            squares += score * error
            by_rise, by_fall = score * rise[i] * (1 - rise[i]), score * fall[i] * (1 - fall[i])
            rise_sum, rise_moment = rise_sum + by_rise, rise_moment + by_rise * (e0[i] - delta1)
            fall_sum, fall_moment = (
                fall_sum + by_fall,
                fall_moment + by_fall * (e0[i] - delta1 - delta2 - delta3),
            )
            by_k, by_z = by_k + score * (rise[i] - fall[i]), by_z + score * fall[i]
        up, down = -k * LOG_81 / delta2, (k - z) * LOG_81 / delta4
        totals = (
            up * rise_sum + down * fall_sum,
            up * rise_moment / delta2 + down * fall_sum,
            down * fall_sum,
            down * fall_moment / delta4,
            by_k,
            by_z,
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
