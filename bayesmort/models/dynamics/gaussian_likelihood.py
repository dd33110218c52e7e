"""The likelihood of independent Gaussian series, with every latent state integrated out.

Series c, of T years and d indices, is the sum of an unknown level, a process and `yearly` shocks
that are both scaled by `scale[c]`, and known `noise`. The process is given by its covariance at
each lag: `by_lag[h, i, j]` is that of index i with index j, h years earlier. The last few years may
hold an episode, whose covariance is `by_years` times that between the indices in `episode[c]`.

`weights` (T - 1, order + 1) filter the level and all autoregression out of each year, which leaves
a banded covariance and the same likelihood (Ansley 1979).
"""

from typing import Any

import numba
import numpy as np

from bayesmort.inference.kernels import LAYOUT_COLUMNS, Likelihood, compiled, shaped
from bayesmort.models.dynamics import bands

LOG_TWO_PI = np.log(2 * np.pi)
# by_lag, yearly, scale, by_years, episode, weights, residual: or the gradient in each of them
Arrays = tuple[np.ndarray, ...]


@compiled
def process_band(by_lag: np.ndarray, weights: np.ndarray, start: np.ndarray) -> np.ndarray:
    band = np.empty((len(start), len(start)))
    bands.fill(band, band, 0.0, start)
    bands.add_stationary(band, by_lag, weights)
    return band


@compiled
def _whole_noise(yearly: np.ndarray, scale: float, noise: np.ndarray) -> np.ndarray:
    whole = np.empty(noise.shape)
    for i in range(noise.size):
        whole.flat[i] = scale**2 * yearly.flat[i] + noise.flat[i]
    return whole


@compiled
def series_root(
    root: np.ndarray, band: np.ndarray, start: np.ndarray, x: Arrays, noise: np.ndarray, c: int
) -> float:
    """The root of one series' covariance, and its log determinant."""
    _, yearly, scale, by_years, episode, weights, _ = x
    bands.fill(root, band, scale[c] ** 2, start)
    bands.add_noise(root, _whole_noise(yearly, scale[c], noise[c]), weights)
    bands.add_episode(root, by_years, episode[c])
    return bands.factor(root, start)


@compiled
def series_back(
    slope: np.ndarray,
    solved: np.ndarray,
    band: np.ndarray,
    d_band: np.ndarray,
    start: np.ndarray,
    x: Arrays,
    noise: np.ndarray,
    c: int,
    out: Arrays,
) -> None:
    _, yearly, scale, by_years, episode, weights, residual = x
    d_variance = bands.fill_back(slope, band, scale[c] ** 2, start, d_band)
    d_noise = np.zeros(yearly.shape)
    bands.add_noise_back(slope, _whole_noise(yearly, scale[c], noise[c]), weights, d_noise, out[5])
    for i in range(yearly.size):
        out[1].flat[i] += scale[c] ** 2 * d_noise.flat[i]
        d_variance += yearly.flat[i] * d_noise.flat[i]
    out[2][c] += 2 * scale[c] * d_variance
    bands.add_episode_back(slope, by_years, episode[c], out[3], out[4][c])
    for row in range(len(solved)):
        solved[row] = -solved[row]
    bands.filter_series_back(solved, residual[c], weights, out[6][c], out[5])


@compiled
def accumulate(x: Arrays, noise: np.ndarray, out: Arrays) -> float:
    """The log likelihood. Its gradient is added to `out`."""
    by_lag, _, scale, by_years, _, weights, residual = x
    start = bands.starts(len(weights), weights.shape[1] - 1, noise.shape[2], len(by_years))
    n, band = len(start), process_band(by_lag, weights, start)
    root, slope, d_band = np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    filtered, solved, value = np.empty(n), np.empty(n), 0.0
    bands.fill(d_band, band, 0.0, start)
    for c in range(len(scale)):
        value -= (series_root(root, band, start, x, noise, c) + n * LOG_TWO_PI) / 2
        bands.filter_series(filtered, residual[c], weights)
        for row in range(n):
            solved[row] = filtered[row]
        bands.solve(root, start, solved)
        for row in range(n):
            value -= filtered[row] * solved[row] / 2
        bands.normal_slope(slope, root, start, solved)
        series_back(slope, solved, band, d_band, start, x, noise, c, out)
    bands.add_stationary_back(d_band, by_lag, weights, out[0], out[5])
    return value if np.isfinite(value) else -np.inf


@compiled
def zeros_like(x: Arrays) -> Arrays:
    z = np.zeros_like
    return z(x[0]), z(x[1]), z(x[2]), z(x[3]), z(x[4]), z(x[5]), z(x[6])


@compiled
def log_likelihood(*inputs: np.ndarray) -> tuple[Any, ...]:
    """The log likelihood, and its gradient in every input but the last, the `noise`."""
    out = zeros_like(inputs[:7])
    return (accumulate(inputs[:7], inputs[7], out),) + out


@compiled
def arrays_at(pointer: Any, at: np.ndarray) -> Arrays:
    return (
        shaped(pointer, at[0], (at[0, 2], at[0, 3], at[0, 4])),
        shaped(pointer, at[1], (at[1, 2], at[1, 3], at[1, 4])),
        shaped(pointer, at[2], (at[2, 2],)),
        shaped(pointer, at[3], (at[3, 2], at[3, 3])),
        shaped(pointer, at[4], (at[4, 2], at[4, 3], at[4, 4])),
        shaped(pointer, at[5], (at[5, 2], at[5, 3])),
        shaped(pointer, at[6], (at[6, 2], at[6, 3], at[6, 4])),
    )


def _entry(values: Any, derivatives: Any, fixed: Any, layout: Any) -> float:
    at = numba.carray(layout, (8, LAYOUT_COLUMNS))
    noise = shaped(fixed, at[7], (at[7, 2], at[7, 3], at[7, 4], at[7, 5]))
    return accumulate(arrays_at(values, at), noise, arrays_at(derivatives, at))


LIKELIHOOD = Likelihood(log_likelihood, _entry)
