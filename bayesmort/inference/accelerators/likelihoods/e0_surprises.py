"""The likelihood of the default model of e0, compiled, with its gradient.

The plain definition is in `models/mortality/life_expectancy/surprises.py`, whose `Law` and `State`
give the order of `law` and of a state. A name that starts with `d_` is a derivative.
"""

from typing import Any

import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from bayesmort.inference.accelerators.kernels import (
    LAYOUT_COLUMNS,
    Likelihood,
    argument,
    compiled,
    store,
)

_FALL_TAIL, _RISE_TAIL, _LASTING_LIMIT, _CRISIS_PERSISTENCE, _REBOUND = range(5)
_MOMENTUM, _MOMENTUM_PERSISTENCE, _ROUGH_DISCOUNT = range(5, 8)
_ROUGHNESS_RESPONSE, _ROUGHNESS_PERSISTENCE, _FIRST_ROUGHNESS = range(8, _LAW_SIZE := 11)
# A table of steps starts with these columns. Those of the drift and of the log scale follow.
_CHANGE, _IS_FIRST, _SEEN = range(_FIRST_DRIFT := 3)
# What is kept of each step for the gradient.
_PACE, _FALL, _CRISIS, _ROUGHNESS, _SURPRISE, _SD, _Z, _STRETCH, _NEXT_FALL = range(_KEPT := 9)
_USUAL_SIZE = 0.3443
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


@numba.njit(inline="always", error_model="numpy")
def _next_state(
    law: Any, state: Any, change: float, surprise: float, sd: float, z: float, seen: float
) -> Any:
    pace, fall, crisis, roughness = state
    drop, ordinary, limit = min(surprise, 0.0), sd * z, law[_LASTING_LIMIT]
    now = law[_CRISIS_PERSISTENCE] * crisis + drop - drop / np.sqrt(1 + (drop / limit) ** 2)
    limited = ordinary / np.sqrt(1 + (ordinary / limit) ** 2)
    rougher = (law[_ROUGHNESS_PERSISTENCE] - 1) * roughness + law[_ROUGHNESS_RESPONSE] * (
        z * z / (1 + z * z) - _USUAL_SIZE
    )
    return (
        law[_MOMENTUM_PERSISTENCE] * pace
        + law[_MOMENTUM] * np.exp(-law[_ROUGH_DISCOUNT] * roughness) * limited,
        max(fall - change + now - crisis, 0.0),
        now,
        roughness + seen * rougher,
    )


@compiled
def log_likelihood(
    law: np.ndarray, drift: np.ndarray, scale: np.ndarray, steps: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The value, and its gradients in the law and the coefficients of the drift and log scale."""
    # Unlike an array, a tuple is passed on without counting references.
    own = to_fixed_tuple(law, _LAW_SIZE)
    n, first_drift = len(steps), _FIRST_DRIFT
    first_scale = first_drift + len(drift)
    kept, total, state = np.empty((n, _KEPT)), 0.0, (0.0, 0.0, 0.0, 0.0)
    for i in range(n):
        change, seen = steps[i, _CHANGE], steps[i, _SEEN]
        if steps[i, _IS_FIRST]:
            state = (0.0, 0.0, 0.0, law[_FIRST_ROUGHNESS])
        pace, fall, crisis, log_sd = state
        surprise = change - (pace + own[_REBOUND] * fall - (1 - own[_CRISIS_PERSISTENCE]) * crisis)
        for j in range(len(drift)):
            surprise -= drift[j] * steps[i, first_drift + j]
        for j in range(len(scale)):
            log_sd += scale[j] * steps[i, first_scale + j]
        sd = np.exp(log_sd)
        x = surprise / sd
        tail = own[_FALL_TAIL] + (own[_RISE_TAIL] - own[_FALL_TAIL]) * (x > 0)
        stretch = np.sqrt(1 + (tail * x) ** 2)
        z = np.sign(x) * np.log(tail * np.abs(x) + stretch) / tail
        total += seen * (-z * z / 2 - np.log(sd * stretch) - _LOG_ROOT_2PI)
        later = _next_state(own, state, change, surprise, sd, z, seen)
        for j, value in enumerate((*state, surprise, sd, z, stretch, later[_FALL])):
            kept[i, j] = value
        state = later

    d_law, d_drift, d_scale = np.zeros(len(law)), np.zeros(len(drift)), np.zeros(len(scale))
    d_state = (0.0, 0.0, 0.0, 0.0)
    for i in range(n - 1, -1, -1):
        d_state, d_surprise, d_log_sd = _step_back(own, kept[i], steps[i, _SEEN], d_state, d_law)
        for j in range(len(drift)):
            d_drift[j] -= d_surprise * steps[i, first_drift + j]
        for j in range(len(scale)):
            d_scale[j] += d_log_sd * steps[i, first_scale + j]
        if steps[i, _IS_FIRST]:
            d_law[_FIRST_ROUGHNESS] += d_state[_ROUGHNESS]
            d_state = (0.0, 0.0, 0.0, 0.0)
    return total, d_law, d_drift, d_scale


@numba.njit(inline="always", error_model="numpy")
def _step_back(law: Any, kept: np.ndarray, seen: float, d_later: Any, d_law: np.ndarray) -> Any:
    """The adjoint of one step: derivatives in its states, its surprise and its log scale."""
    pace, fall, crisis, roughness = kept[_PACE], kept[_FALL], kept[_CRISIS], kept[_ROUGHNESS]
    surprise, sd, z, stretch, limit = (
        kept[_SURPRISE],
        kept[_SD],
        kept[_Z],
        kept[_STRETCH],
        law[_LASTING_LIMIT],
    )
    d_pace, d_fall, d_now, d_roughness = d_later
    d_fall = d_fall if kept[_NEXT_FALL] > 0 else 0.0
    d_now += d_fall

    drop, ordinary = min(surprise, 0.0), sd * z
    by_drop = 1 / np.sqrt(1 + (drop / limit) ** 2)
    by_ordinary = 1 / np.sqrt(1 + (ordinary / limit) ** 2)
    limited, discount = ordinary * by_ordinary, np.exp(-law[_ROUGH_DISCOUNT] * roughness)
    d_limited = d_pace * law[_MOMENTUM] * discount
    d_ordinary = d_limited * by_ordinary**3
    d_law[_LASTING_LIMIT] += (
        d_limited * (limited / limit) ** 3 - d_now * (drop * by_drop / limit) ** 3
    )
    d_law[_MOMENTUM] += d_pace * discount * limited
    d_law[_MOMENTUM_PERSISTENCE] += d_pace * pace
    d_law[_ROUGH_DISCOUNT] -= d_limited * limited * roughness
    d_law[_ROUGHNESS_RESPONSE] += seen * d_roughness * (z * z / (1 + z * z) - _USUAL_SIZE)
    d_law[_ROUGHNESS_PERSISTENCE] += seen * d_roughness * roughness

    x, side = surprise / sd, _RISE_TAIL if surprise > 0 else _FALL_TAIL
    tail = law[side]
    d_z = d_ordinary * sd + seen * z * (
        2 * d_roughness * law[_ROUGHNESS_RESPONSE] / (1 + z * z) ** 2 - 1
    )
    d_x = d_z / stretch - seen * x * (tail / stretch) ** 2
    d_law[side] += d_z * (x / stretch - z) / tail - seen * tail * (x / stretch) ** 2
    d_surprise = d_x / sd + d_now * (1 - by_drop**3)
    d_log_sd = d_ordinary * ordinary - d_x * x - seen
    d_law[_CRISIS_PERSISTENCE] += (d_now - d_surprise) * crisis
    d_law[_REBOUND] -= d_surprise * fall
    d_state = (
        d_pace * law[_MOMENTUM_PERSISTENCE] - d_surprise,
        d_fall - d_surprise * law[_REBOUND],
        d_now * law[_CRISIS_PERSISTENCE] - d_fall + d_surprise * (1 - law[_CRISIS_PERSISTENCE]),
        d_roughness * (1 + seen * (law[_ROUGHNESS_PERSISTENCE] - 1))
        - d_limited * limited * law[_ROUGH_DISCOUNT]
        + d_log_sd,
    )
    return d_state, d_surprise, d_log_sd


def _entry(values: Any, derivatives: Any, fixed: Any, layout: Any) -> float:
    at = numba.carray(layout, (4, LAYOUT_COLUMNS))
    total, d_law, d_drift, d_scale = log_likelihood(
        argument(values, at[0]),
        argument(values, at[1]),
        argument(values, at[2]),
        argument(fixed, at[3]).reshape((at[3, 2], at[3, 3])),
    )
    store(derivatives, at[0], d_law)
    store(derivatives, at[1], d_drift)
    store(derivatives, at[2], d_scale)
    return total


LIKELIHOOD = Likelihood(log_likelihood, _entry)
