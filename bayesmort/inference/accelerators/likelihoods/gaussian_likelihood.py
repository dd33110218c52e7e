"""The likelihood of independent Gaussian series, with every latent state integrated out.

Series c, of T years and d indices, is the sum of an unknown level, a process and `yearly` shocks
that are both scaled by `scale[c]`, and known `noise`. The process is given by its covariance at
each lag: `by_lag[h, i, j]` is that of index i with index j, h years earlier. The last few years may
hold an episode, whose covariance is `by_years` times that between the indices in `episode[c]`.

`weights` (T - 1, order + 1) filter the level and all autoregression out of each year, which leaves
a banded covariance and the same likelihood (Ansley 1979).

The series are worked on in groups: one at a time if `like` is a float, or one in each of its lanes.
"""

from typing import Any

import numba
import numpy as np

from bayesmort.inference.accelerators.kernels import (
    LAYOUT_COLUMNS,
    Likelihood,
    cholesky,
    compiled,
    inner,
    shaped,
)
from bayesmort.inference.accelerators.kernels.lane_arrays import (
    add_summed,
    add_unpacked,
    by_lane,
    empty,
    pack,
    zeros,
)
from bayesmort.inference.accelerators.kernels.lanes import total
from bayesmort.inference.accelerators.likelihoods import bands

LOG_TWO_PI = np.log(2 * np.pi)
# by_lag, yearly, scale, by_years, episode, weights, residual: or the gradient in each of them
Arrays = tuple[np.ndarray, ...]


@inner
def process_band(by_lag: np.ndarray, weights: np.ndarray, start: np.ndarray) -> np.ndarray:
    band = bands.matrix(0.0, start)
    bands.add_stationary(band, by_lag, weights)
    return band


@inner
def group_of(like: Any, x: Arrays, noise: np.ndarray, first: int) -> Arrays:
    """Its scale, yearly shocks with the noise, episode and residual. Spare lanes hold zeros."""
    yearly, residual = x[1], empty(like, x[6].shape[1:])
    scale, whole, episode = (
        empty(like, (1,)),
        empty(like, yearly.shape),
        empty(like, x[4].shape[1:]),
    )
    pack(by_lane(scale), by_lane(x[2]), first)
    pack(by_lane(whole), by_lane(noise), first)
    pack(by_lane(episode), by_lane(x[4]), first)
    pack(by_lane(residual), by_lane(x[6]), first)
    bands.add_scaled(whole, yearly, scale[0] * scale[0])
    return scale, whole, episode, residual


@inner
def before(like: Any, count: int) -> Any:
    """1 in the first `count` lanes, and 0 in the rest."""
    cell = zeros(like, (1,))
    lanes = by_lane(cell)
    for lane in range(min(count, lanes.shape[1])):
        lanes[0, lane] = 1.0
    return cell[0]


@inner
def add_covariance(
    out: np.ndarray, band: np.ndarray, start: np.ndarray, x: Arrays, group: Arrays, used: Any
) -> None:
    """A lane that is not `used` gets the identity, and so adds nothing to value or gradient."""
    scale, whole, episode = group[0][0], group[1], group[2]
    bands.add_band(out, band, scale * scale, start)
    bands.add_noise(out, whole, x[5])
    bands.add_episode(out, len(start), x[3], episode)
    for row in range(len(start)):
        out[row, row] += 1.0 - used


@inner
def shared_gradients(like: Any, x: Arrays, start: np.ndarray) -> Arrays:
    """Where the groups add up their gradients in the band, `yearly`, `by_years` and `weights`."""
    band = bands.matrix(like, start)
    return band, zeros(like, x[1].shape), zeros(like, x[3].shape), zeros(like, x[5].shape)


@inner
def group_back(
    gradient: np.ndarray,
    solved: np.ndarray,
    band: np.ndarray,
    start: np.ndarray,
    x: Arrays,
    group: Arrays,
    first: int,
    sums: Arrays,
    out: Arrays,
) -> np.ndarray:
    """From the gradient in the covariance, and K⁻¹r. Returns that in the yearly shocks' own."""
    scale, whole, episode, residual = group[0][0], group[1], group[2], group[3]
    d_whole, d_episode = zeros(scale, whole.shape), zeros(scale, episode.shape)
    d_scale, d_residual = empty(scale, (1,)), zeros(scale, residual.shape)
    bands.add_noise_back(gradient, whole, x[5], d_whole, sums[3])
    bands.add_episode_back(gradient, len(start), x[3], episode, sums[2], d_episode)
    bands.filter_series_back(solved, residual, x[5], d_residual, sums[3])
    d_variance = bands.add_band_back(gradient, band, scale * scale, start, sums[0])
    d_variance += bands.add_scaled_back(d_whole, x[1], scale * scale, sums[1])
    d_scale[0] = 2.0 * scale * d_variance
    add_unpacked(by_lane(out[2]), by_lane(d_scale), first)
    add_unpacked(by_lane(out[4]), by_lane(d_episode), first)
    add_unpacked(by_lane(out[6]), by_lane(d_residual), first)
    return d_whole


@inner
def process_band_back(
    gradient: np.ndarray, by_lag: np.ndarray, x: Arrays, d_by_lag: np.ndarray, out: Arrays
) -> None:
    summed = zeros(0.0, gradient.shape)
    add_summed(by_lane(summed), by_lane(gradient))
    bands.add_stationary_back(summed, by_lag, x[5], d_by_lag, out[5])


@inner
def shared_back(sums: Arrays, x: Arrays, out: Arrays) -> None:
    process_band_back(sums[0], x[0], x, out[0], out)
    add_summed(by_lane(out[1]), by_lane(sums[1]))
    add_summed(by_lane(out[3]), by_lane(sums[2]))
    add_summed(by_lane(out[5]), by_lane(sums[3]))


@inner
def starts_of(x: Arrays) -> np.ndarray:
    return bands.starts(len(x[5]), x[5].shape[1] - 1, x[6].shape[2], len(x[3]))


@numba.njit(inline="always")  # each level of calls compiles all that is under it once more
def in_groups(like: Any, width: int, x: Arrays, noise: np.ndarray, out: Arrays) -> float:
    """The log likelihood. Its gradient is added to `out`."""
    start, series = starts_of(x), len(x[2])
    # The last episode is that of a shared series, which only a pooled likelihood has.
    x, out = x[:4] + (x[4][:series],) + x[5:], out[:4] + (out[4][:series],) + out[5:]
    band, sums = process_band(x[0], x[5], start), shared_gradients(like, x, start)
    deviance = series * len(start) * LOG_TWO_PI
    for first in range(0, series, width):
        group = group_of(like, x, noise, first)
        root, gradient = bands.matrix(like, start), bands.matrix(like, start)
        add_covariance(root, band, start, x, group, before(like, series - first))
        log_determinant, filtered = (
            cholesky.factor(root, start),
            bands.filter_series(group[3], x[5]),
        )
        solved = cholesky.solve(root, start, filtered)
        deviance += total(log_determinant + cholesky.dot(filtered, solved))
        cholesky.normal_gradient(gradient, root, start, solved)
        group_back(gradient, solved, band, start, x, group, first, sums, out)
    shared_back(sums, x, out)
    return -deviance / 2 if np.isfinite(deviance) else -np.inf


@compiled
def accumulate(x: Arrays, noise: np.ndarray, out: Arrays) -> float:
    return in_groups(0.0, 1, x, noise, out)


@inner
def zeros_like(x: Arrays) -> Arrays:
    z = np.zeros_like
    return z(x[0]), z(x[1]), z(x[2]), z(x[3]), z(x[4]), z(x[5]), z(x[6])


@compiled
def log_likelihood(*inputs: np.ndarray) -> tuple[Any, ...]:
    """The log likelihood, and its gradient in every input but the last, the `noise`."""
    out = zeros_like(inputs[:7])
    return (accumulate(inputs[:7], inputs[7], out),) + out


@inner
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
