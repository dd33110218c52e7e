"""The tangent vector field engine of Ishii (2014, section 6.1.2), compiled, over many draws."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from bayesmort.runtime.caches import cached
from bayesmort.runtime.parallel import cores

YOUNG_END = 40.0
OLD_START = 70.0
# A draw is held inside these, and reported, rather than allowed to fold the age axis over.
_GREATEST_G, _LEAST_X1, _LEAST_SPACING = 0.9, 45.0, 0.05
_LEAST_DRAWS_A_THREAD = 50


def intercept_change(S0: np.ndarray, g0: np.ndarray, S1: np.ndarray, g1: np.ndarray) -> np.ndarray:
    """The change of the LD intercept f that takes (S0, g0) to (S1, g1)."""
    return (S1 - S0) - (g1 - g0) * (S1 + S0) / 2


_intercept_change = cached(numba.njit)(intercept_change)


def run_tvf(
    a: np.ndarray,
    b: np.ndarray,
    path: np.ndarray,
    x1: float = OLD_START,
    regrid: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move the log rates `a` (ages 0, 1, ...) along paths of the indices.

    `path` is (draw, step, 3) with k, S and g last; its step 0 holds the indices of `a` itself.
    `regrid` interpolates back to whole ages after every step, as the paper does; otherwise the
    points are carried, which does not blur the curve.

    Returns log rates (draw, step - 1, age), x1 (draw, step - 1), and which draws were bounded.
    """
    path = np.ascontiguousarray(path, float)
    draws, steps = path.shape[0], path.shape[1] - 1
    log_rate = np.empty((draws, steps, len(a)), np.float32)
    boundary, bounded = np.empty((draws, steps)), np.zeros(draws, bool)
    a, b = np.array(a, float), np.array(b, float)
    most = draws // _LEAST_DRAWS_A_THREAD
    threads = min(cores(), most) if most > 1 else 1

    def share(i: int) -> None:
        at = slice(i * draws // threads, (i + 1) * draws // threads)
        _run(a, b, path[at], float(x1), regrid, log_rate[at], boundary[at], bounded[at])

    if threads == 1:
        share(0)
    else:
        # Not numba's own threads: under OpenMP they abort a child that is forked after their use.
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(share, range(threads)))
    return log_rate, boundary, bounded


@cached(numba.njit, nogil=True)
def _run(
    a: np.ndarray,
    b: np.ndarray,
    path: np.ndarray,
    first_x1: float,
    regrid: bool,
    log_rate: np.ndarray,
    boundary: np.ndarray,
    bounded: np.ndarray,
) -> None:
    for draw in range(len(path)):
        bounded[draw] = _one_draw(
            a, b, path[draw], first_x1, regrid, log_rate[draw], boundary[draw]
        )


@cached(numba.njit)
def _one_draw(
    a: np.ndarray,
    b: np.ndarray,
    path: np.ndarray,
    x1: float,
    regrid: bool,
    log_rate: np.ndarray,
    boundary: np.ndarray,
) -> bool:
    x, y = np.arange(len(a)).astype(np.float64), a.copy()
    curve, bounded = y.copy(), False
    for t in range(len(log_rate)):
        x1, held = _step(x, y, b, path[t], path[t + 1], x1, regrid)
        bounded |= held
        boundary[t] = x1
        _to_whole_ages(x, y, curve)
        if regrid:
            for i in range(len(x)):
                x[i], y[i] = i, curve[i]
        for i in range(len(x)):
            log_rate[t, i] = curve[i]
    return bounded


@cached(numba.njit, fastmath=True, error_model="numpy")
def _step(
    x: np.ndarray,
    y: np.ndarray,
    b: np.ndarray,
    old: np.ndarray,
    new: np.ndarray,
    x1: float,
    regrid: bool,
) -> tuple[float, bool]:
    g0, g1 = min(old[2], _GREATEST_G), min(new[2], _GREATEST_G)
    slope = (g1 - g0) / (1 - g1)
    intercept = _intercept_change(old[1], g0, new[1], g1) / (1 - g1)
    moved = x1 + slope * x1 + intercept
    held = new[2] > _GREATEST_G or moved < _LEAST_X1
    moved = max(moved, _LEAST_X1)
    # The paper weighs by the new x1. By the old one, a carried point keeps its weight, so a path
    # that returns to its start returns the curve too.
    x1 = moved if regrid else x1
    per_year, k_change = 1 / (x1 - YOUNG_END), new[0] - old[0]
    for i in range(len(x)):
        if x[i] >= x1:
            break
        below = min(int(x[i]), len(b) - 2)
        sensitivity = b[below] + min(x[i] - below, 1.0) * (b[below + 1] - b[below])
        y[i] += (1 - max((x[i] - YOUNG_END) * per_year, 0.0)) * k_change * sensitivity
    for i in range(len(x)):
        x[i] += min(max((x[i] - YOUNG_END) * per_year, 0.0), 1.0) * (slope * x[i] + intercept)
    folds = 0
    for i in range(len(x) - 1):
        folds += x[i + 1] < x[i] + _LEAST_SPACING
    for i in range(len(x) - 1 if folds else 0):
        x[i + 1] = max(x[i + 1], x[i] + _LEAST_SPACING)
    return moved, held or folds > 0


@cached(numba.njit, fastmath=True, error_model="numpy")
def _to_whole_ages(x: np.ndarray, y: np.ndarray, curve: np.ndarray) -> None:
    i, last = np.uint64(0), np.uint64(len(x) - 2)
    one = np.uint64(1)
    for age in range(len(curve)):
        while i < last and x[i + one] < age:
            i += one
        curve[age] = y[i] + min((age - x[i]) / (x[i + one] - x[i]), 1.0) * (y[i + one] - y[i])
