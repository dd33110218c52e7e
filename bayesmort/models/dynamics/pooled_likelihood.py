"""The likelihood of `gaussian_likelihood`'s series when they also share a process.

The shared part has a covariance by lag and by year of its own, and the last episode. It enters by
the Woodbury identity, as one more series of zeros, so the cost is linear in the number of series.
"""

from typing import Any

import numba
import numpy as np

from bayesmort.inference.kernels import LAYOUT_COLUMNS, Likelihood, add_rows, compiled, shaped
from bayesmort.inference.small_matrices import LANES, eliminate, invert
from bayesmort.models.dynamics import bands
from bayesmort.models.dynamics.gaussian_likelihood import (
    LOG_TWO_PI,
    Arrays,
    arrays_at,
    process_band,
    series_back,
    series_root,
    zeros_like,
)


@compiled
def _solve_columns(root: np.ndarray, start: np.ndarray, b: np.ndarray, lower: bool) -> None:
    """As `bands.solve`, for many columns. With `lower`, only the lower triangle comes out right."""
    n = last = len(start)
    for row in range(n):
        for column in range(0, b.shape[1], LANES):
            eliminate(b, row, column, root, row * n, 1, start[row], row, root[row, row])
    for row in range(n - 1, -1, -1):
        while start[last - 1] > row:
            last -= 1
        for column in range(0, row + 1 if lower else b.shape[1], LANES):
            eliminate(b, row, column, root, row, n, row + 1, last, root[row, row])


@compiled
def _add_shared_variance(
    slope: np.ndarray, root: np.ndarray, start: np.ndarray, variance: np.ndarray
) -> None:
    """Half of K⁻¹ V K⁻¹, with each cell under the diagonal standing for two."""
    half, whole = variance.copy(), np.empty(variance.shape)
    _solve_columns(root, start, half, False)
    for i in range(len(half)):
        for j in range(len(half)):
            whole[i, j] = half[j, i]
    _solve_columns(root, start, whole, True)
    for row in range(len(start)):
        for column in range(max(start[row], 0), row):
            slope[row, column] += whole[row, column]
        slope[row, row] += whole[row, row] / 2


@compiled
def accumulate(
    x: Arrays, shared: Arrays, noise: np.ndarray, out: Arrays, d_shared: Arrays, whole: bool
) -> float:
    """The log likelihood. Unless `whole`, only its gradient in the residual is right."""
    by_lag, _, scale, by_years, episode, weights, residual = x
    start = bands.starts(len(weights), weights.shape[1] - 1, noise.shape[2], len(by_years))
    n, series, band = len(start), len(scale), process_band(by_lag, weights, start)
    padded = -(-n // LANES) * LANES
    roots, filtered = np.empty((series + 1, n, n)), np.zeros((series + 1, n))
    bands.fill(roots[series], process_band(shared[0], weights, start), 1.0, start)
    bands.add_noise(roots[series], shared[1], weights)
    bands.add_episode(roots[series], by_years, episode[series])
    total = bands.factor(roots[series], start) + series * n * LOG_TWO_PI
    for c in range(series):
        total += series_root(roots[c], band, start, x, noise, c)
        bands.filter_series(filtered[c], residual[c], weights)

    # The precision of the shared path given the data, and then its variance and its mean.
    variance, pooled, mean = np.zeros((padded, padded)), np.zeros(padded), np.zeros(padded)
    for row in range(n, padded):
        variance[row, row] = 1.0
    solved = filtered.copy()
    for c in range(series + 1):
        inverse = np.eye(padded)
        _solve_columns(roots[c], start, inverse, True)
        bands.solve(roots[c], start, solved[c])
        for row in range(n):
            pooled[row] += solved[c, row]
            for column in range(row + 1):
                variance[row, column] += inverse[row, column]
    total += invert(variance, n)
    add_rows(mean, variance, pooled)

    slope, d_band = np.zeros((n, n)), np.zeros((n, n))
    for c in range(series + 1):
        for row in range(n):
            solved[c, row] = filtered[c, row] - mean[row]
        bands.solve(roots[c], start, solved[c])
        for row in range(n):
            total += filtered[c, row] * solved[c, row]
        if whole:
            bands.normal_slope(slope, roots[c], start, solved[c])
            _add_shared_variance(slope, roots[c], start, variance)
        if c < series:
            series_back(slope, solved[c], band, d_band, start, x, noise, c, out)
    bands.add_episode_back(slope, by_years, episode[series], out[3], out[4][series])
    bands.add_noise_back(slope, shared[1], weights, d_shared[1], out[5])
    bands.add_stationary_back(slope, shared[0], weights, d_shared[0], out[5])
    bands.add_stationary_back(d_band, by_lag, weights, out[0], out[5])
    return -total / 2 if np.isfinite(total) else -np.inf


@compiled
def log_likelihood(*inputs: np.ndarray) -> tuple[Any, ...]:
    """The log likelihood, and its gradient in every input but the last, the `noise`."""
    out, d_shared = zeros_like(inputs[:7]), (np.zeros_like(inputs[7]), np.zeros_like(inputs[8]))
    return (accumulate(inputs[:7], inputs[7:9], inputs[9], out, d_shared, True),) + out + d_shared


@compiled
def _shared_at(pointer: Any, at: np.ndarray) -> Arrays:
    return (
        shaped(pointer, at[7], (at[7, 2], at[7, 3], at[7, 4])),
        shaped(pointer, at[8], (at[8, 2], at[8, 3], at[8, 4])),
    )


def _entry(values: Any, derivatives: Any, fixed: Any, layout: Any) -> float:
    at = numba.carray(layout, (10, LAYOUT_COLUMNS))
    noise = shaped(fixed, at[9], (at[9, 2], at[9, 3], at[9, 4], at[9, 5]))
    x, out = arrays_at(values, at), arrays_at(derivatives, at)
    return accumulate(x, _shared_at(values, at), noise, out, _shared_at(derivatives, at), True)


LIKELIHOOD = Likelihood(log_likelihood, _entry)
