"""The covariance of filtered series, which is banded.

Row `t * d + i` is index i of the filtered year t + 1. Only the cells from `start[row]` to the
diagonal are ever touched, so the work is linear in the years. A function named `..._back` adds to
the gradient of its twin's inputs, given the `gradient` in each of those cells. A cell is a float,
or `lanes` that hold one series each.
"""

from typing import Any

import numpy as np

from bayesmort.inference.accelerators.kernels import inlined, inner
from bayesmort.inference.accelerators.kernels.cholesky import U
from bayesmort.inference.accelerators.kernels.lane_arrays import zeros

ONE = U(1)


@inlined
def _sizes(a: np.ndarray) -> tuple[Any, Any]:
    return U(a.shape[0]), U(a.shape[1])


@inner
def starts(rows: int, order: int, d: int, episode_rows: int) -> np.ndarray:
    start = np.empty(rows * d, np.int64)
    for row in range(rows * d):
        t = row // d
        start[row] = d * max(min(t - order, rows - episode_rows), 0)
    return start


@inner
def matrix(like: Any, start: np.ndarray) -> np.ndarray:
    """Zeros. Its rows are only as long as the band is wide: a column past the end of one lies in
    the rows after it, where no other cell of the band does."""
    width = 1
    for row in range(len(start)):
        width = max(width, row + 1 - start[row])
    return zeros(like, (len(start) + len(start) // width + 1, width))


@inner
def add_band(out: np.ndarray, source: np.ndarray, factor: Any, start: np.ndarray) -> None:
    for row in range(len(start)):
        for column in range(max(start[row], 0), row + 1):
            out[row, column] += factor * source[row, column]


@inner
def add_band_back(
    gradient: np.ndarray, source: np.ndarray, factor: Any, start: np.ndarray, d_source: np.ndarray
) -> Any:
    d_factor = 0.0
    for row in range(len(start)):
        total = 0.0
        for column in range(max(start[row], 0), row + 1):
            d_source[row, column] += factor * gradient[row, column]
            total += gradient[row, column] * source[row, column]
        d_factor += total
    return d_factor


@inner
def add_scaled(out: np.ndarray, source: np.ndarray, factor: Any) -> None:
    for i in range(out.size):
        out.flat[i] += factor * source.flat[i]


@inner
def add_scaled_back(
    gradient: np.ndarray, source: np.ndarray, factor: Any, d_source: np.ndarray
) -> Any:
    d_factor = 0.0
    for i in range(gradient.size):
        d_source.flat[i] += factor * gradient.flat[i]
        d_factor += gradient.flat[i] * source.flat[i]
    return d_factor


@inner
def add_stationary(out: np.ndarray, by_lag: np.ndarray, weights: np.ndarray) -> None:
    """`out` must be zero. From twice the filter's order on, each year repeats the one before."""
    (rows, terms), d = weights.shape, by_lag.shape[1]
    for t in range(min(rows, 2 * terms - 2)):
        for s in range(max(t - terms + 1, 0), t + 1):
            for p in range(terms if t + 2 >= terms else 2):
                for q in range(terms if s + 2 >= terms else 2):
                    weight, lag = weights[t, p] * weights[s, q], t - p - s + q
                    for i in range(d):
                        for j in range(d if s < t else i + 1):
                            value = by_lag[lag, i, j] if lag >= 0 else by_lag[-lag, j, i]
                            out[t * d + i, s * d + j] += weight * value
    for row in range((2 * terms - 2) * d, rows * d):
        for column in range(max((row // d - terms + 1) * d, d), row + 1):
            out[row, column] = out[row - d, column - d]


@inner
def add_stationary_back(
    gradient: np.ndarray,
    by_lag: np.ndarray,
    weights: np.ndarray,
    d_by_lag: np.ndarray,
    d_weights: np.ndarray,
) -> None:
    """This uses `gradient` up."""
    (rows, terms), d = weights.shape, by_lag.shape[1]
    for row in range(rows * d - 1, (2 * terms - 2) * d - 1, -1):
        for column in range(max((row // d - terms + 1) * d, d), row + 1):
            gradient[row - d, column - d] += gradient[row, column]
    for t in range(min(rows, 2 * terms - 2)):
        for s in range(max(t - terms + 1, 0), t + 1):
            for p in range(terms if t + 2 >= terms else 2):
                for q in range(terms if s + 2 >= terms else 2):
                    weight, lag, total = weights[t, p] * weights[s, q], t - p - s + q, 0.0
                    for i in range(d):
                        for j in range(d if s < t else i + 1):
                            at = (lag, i, j) if lag >= 0 else (-lag, j, i)
                            d_by_lag[at] += weight * gradient[t * d + i, s * d + j]
                            total += by_lag[at] * gradient[t * d + i, s * d + j]
                    d_weights[t, p] += total * weights[s, q]
                    d_weights[s, q] += total * weights[t, p]


@inner
def add_noise(out: np.ndarray, noise: np.ndarray, weights: np.ndarray) -> None:
    """`noise` (year, d, d) is independent from year to year."""
    (rows, terms), d = _sizes(weights), U(noise.shape[1])
    for p in range(terms):
        for h in range(p + ONE):
            for i in range(d):
                for j in range(d if h else i + ONE):
                    for t in range(p - ONE if p > h else h, rows):
                        weight = weights[t, p] * weights[t - h, p - h]
                        out[t * d + i, (t - h) * d + j] += weight * noise[t + ONE - p, i, j]


@inner
def add_noise_back(
    gradient: np.ndarray,
    noise: np.ndarray,
    weights: np.ndarray,
    d_noise: np.ndarray,
    d_weights: np.ndarray,
) -> None:
    (rows, terms), d = _sizes(weights), U(noise.shape[1])
    for p in range(terms):
        for h in range(p + ONE):
            for i in range(d):
                for j in range(d if h else i + ONE):
                    for t in range(p - ONE if p > h else h, rows):
                        cell, at = gradient[t * d + i, (t - h) * d + j], (t + ONE - p, i, j)
                        later, earlier, value = weights[t, p], weights[t - h, p - h], noise[at]
                        d_noise[at] += later * earlier * cell
                        d_weights[t, p] += value * cell * earlier
                        d_weights[t - h, p - h] += value * cell * later


@inner
def add_episode(out: np.ndarray, rows: int, by_years: np.ndarray, between: np.ndarray) -> None:
    """`by_years` is already filtered, and is that of the last rows."""
    d, size = len(between), len(by_years) * len(between)
    first = rows - size
    for row in range(size):
        for column in range(row + 1):
            value = by_years[row // d, column // d] * between[row % d, column % d]
            out[first + row, first + column] += value


@inner
def add_episode_back(
    gradient: np.ndarray,
    rows: int,
    by_years: np.ndarray,
    between: np.ndarray,
    d_by_years: np.ndarray,
    d_between: np.ndarray,
) -> None:
    d, size = len(between), len(by_years) * len(between)
    first = rows - size
    for row in range(size):
        for column in range(row + 1):
            years, indices = (row // d, column // d), (row % d, column % d)
            d_by_years[years] += gradient[first + row, first + column] * between[indices]
            d_between[indices] += gradient[first + row, first + column] * by_years[years]


@inner
def filter_series(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    (rows, terms), d = _sizes(weights), U(values.shape[1])
    out = zeros(values[0, 0], (rows * d,))
    for p in range(terms):
        for i in range(d):
            for t in range(p - ONE if p else p, rows):
                out[t * d + i] += weights[t, p] * values[t + ONE - p, i]
    return out


@inner
def filter_series_back(
    solved: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    d_values: np.ndarray,
    d_weights: np.ndarray,
) -> None:
    """The gradient in the filtered series is minus `solved`."""
    (rows, terms), d = _sizes(weights), U(values.shape[1])
    for p in range(terms):
        for i in range(d):
            for t in range(p - ONE if p else p, rows):
                d_values[t + ONE - p, i] -= solved[t * d + i] * weights[t, p]
                d_weights[t, p] -= solved[t * d + i] * values[t + ONE - p, i]
