"""How a five-year surprise lasts, passes and sets the next period's scale.

A surprise is sd · sinh(a z) / a for a standard normal z, with one `a` for falls and one for rises.
It moves four states of its population: the `pace` beside the world's, the `fall` of the lasting
level below its best, the `crisis` that is still to pass, and the log of its `roughness`. As they
follow from the past alone, the likelihood is a product, and no latent path is sampled.

A `law` holds the parameters in LAW on its first axis. Each formula serves numbers and arrays.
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

LAW = (
    "fall_tail",
    "rise_tail",
    "lasting_limit",
    "crisis_persistence",
    "rebound",
    "momentum",
    "momentum_persistence",
    "rough_discount",
    "roughness_response",
    "roughness_persistence",
    "first_roughness",
)
_LAW_SIZE = len(LAW)
# A table of steps starts with these columns. Those of the drift and of the log scale follow.
COLUMNS = ("change", "first", "observed")
_USUAL_SIZE = 0.3443  # the mean of z² / (1 + z²)
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def expected(law: Any, state: Any) -> Any:
    """What the states add to the world's drift."""
    pace, fall, crisis, _ = state
    return pace + law[4] * fall - (1 - law[3]) * crisis


def normal_score(law: Any, x: Any) -> tuple[Any, Any]:
    """The z of a surprise of `x` scales, and dx/dz."""
    tail = law[0] + (law[1] - law[0]) * (x > 0)
    stretch = np.sqrt(1 + (tail * x) ** 2)
    return np.sign(x) * np.log(tail * np.abs(x) + stretch) / tail, stretch


def in_scales(law: np.ndarray, z: np.ndarray) -> np.ndarray:
    tail = np.where(z > 0, law[1], law[0])
    return np.sinh(tail * z) / tail


def log_density(z: Any, stretch: Any, sd: Any) -> Any:
    return -z * z / 2 - np.log(sd * stretch) - _LOG_ROOT_2PI


def after(law: Any, state: Any, change: Any, surprise: Any, sd: Any, z: Any, seen: Any) -> Any:
    """The next states. The part of a fall beyond a soft limit is a crisis, and passes."""
    pace, fall, crisis, roughness = state
    drop, ordinary = np.minimum(surprise, 0.0), sd * z
    now = law[3] * crisis + drop - drop / np.sqrt(1 + (drop / law[2]) ** 2)
    limited = ordinary / np.sqrt(1 + (ordinary / law[2]) ** 2)
    rougher = (law[9] - 1) * roughness + law[8] * (z * z / (1 + z * z) - _USUAL_SIZE)
    return (
        law[6] * pace + law[5] * np.exp(-law[7] * roughness) * limited,
        np.maximum(fall - change + now - crisis, 0.0),
        now,
        roughness + seen * rougher,
    )


_expected, _normal_score, _log_density, _after = map(
    compiled, (expected, normal_score, log_density, after)
)


@compiled
def log_likelihood(
    law: np.ndarray, drift: np.ndarray, scale: np.ndarray, steps: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The value, and its gradients in the law and the coefficients of the drift and log scale."""
    # Unlike an array, a tuple is passed on without counting references.
    own = to_fixed_tuple(law, _LAW_SIZE)
    n, first_drift = len(steps), len(COLUMNS)
    first_scale = first_drift + len(drift)
    kept, total, state = np.empty((n, 9)), 0.0, (0.0, 0.0, 0.0, 0.0)
    for i in range(n):
        change, seen = steps[i, 0], steps[i, 2]
        if steps[i, 1]:
            state = (0.0, 0.0, 0.0, law[10])
        surprise, log_sd = change - _expected(own, state), state[3]
        for j in range(len(drift)):
            surprise -= drift[j] * steps[i, first_drift + j]
        for j in range(len(scale)):
            log_sd += scale[j] * steps[i, first_scale + j]
        sd = np.exp(log_sd)
        z, stretch = _normal_score(own, surprise / sd)
        total += seen * _log_density(z, stretch, sd)
        later = _after(own, state, change, surprise, sd, z, seen)
        for j, value in enumerate((*state, surprise, sd, z, stretch, later[1])):
            kept[i, j] = value
        state = later

    d_law, d_drift, d_scale = np.zeros(len(law)), np.zeros(len(drift)), np.zeros(len(scale))
    d_state = (0.0, 0.0, 0.0, 0.0)
    for i in range(n - 1, -1, -1):
        d_state, d_surprise, d_log_sd = _step_back(own, kept[i], steps[i, 2], d_state, d_law)
        for j in range(len(drift)):
            d_drift[j] -= d_surprise * steps[i, first_drift + j]
        for j in range(len(scale)):
            d_scale[j] += d_log_sd * steps[i, first_scale + j]
        if steps[i, 1]:
            d_law[10] += d_state[3]
            d_state = (0.0, 0.0, 0.0, 0.0)
    return total, d_law, d_drift, d_scale


@numba.njit(inline="always", error_model="numpy")
def _step_back(law: Any, kept: np.ndarray, seen: float, d_later: Any, d: np.ndarray) -> Any:
    """The adjoint of one step: derivatives in its states, its surprise and its log scale."""
    pace, fall, crisis, roughness = kept[0], kept[1], kept[2], kept[3]
    surprise, sd, z, stretch, limit = kept[4], kept[5], kept[6], kept[7], law[2]
    d_pace, d_fall, d_now, d_roughness = d_later
    d_fall = d_fall if kept[8] > 0 else 0.0
    d_now += d_fall

    drop, ordinary = min(surprise, 0.0), sd * z
    by_drop = 1 / np.sqrt(1 + (drop / limit) ** 2)
    by_ordinary = 1 / np.sqrt(1 + (ordinary / limit) ** 2)
    limited, discount = ordinary * by_ordinary, np.exp(-law[7] * roughness)
    d_limited = d_pace * law[5] * discount
    d_ordinary = d_limited * by_ordinary**3
    d[2] += d_limited * (limited / limit) ** 3 - d_now * (drop * by_drop / limit) ** 3
    d[5] += d_pace * discount * limited
    d[6] += d_pace * pace
    d[7] -= d_limited * limited * roughness
    d[8] += seen * d_roughness * (z * z / (1 + z * z) - _USUAL_SIZE)
    d[9] += seen * d_roughness * roughness

    x, side = surprise / sd, int(surprise > 0)
    tail = law[side]
    d_z = d_ordinary * sd + seen * z * (2 * d_roughness * law[8] / (1 + z * z) ** 2 - 1)
    d_x = d_z / stretch - seen * x * (tail / stretch) ** 2
    d[side] += d_z * (x / stretch - z) / tail - seen * tail * (x / stretch) ** 2
    d_surprise = d_x / sd + d_now * (1 - by_drop**3)
    d_log_sd = d_ordinary * ordinary - d_x * x - seen
    d[3] += (d_now - d_surprise) * crisis
    d[4] -= d_surprise * fall
    d_state = (
        d_pace * law[6] - d_surprise,
        d_fall - d_surprise * law[4],
        d_now * law[3] - d_fall + d_surprise * (1 - law[3]),
        d_roughness * (1 + seen * (law[9] - 1)) - d_limited * limited * law[7] + d_log_sd,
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
