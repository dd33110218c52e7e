"""The covariance of filtered series, which is banded, and the algebra of such matrices.

Row `t * d + i` is index i of the filtered year t + 1. Only the cells from `start[row]` to the
diagonal are ever touched, so the work is linear in the years. A function named `..._back` adds to
the gradient of its twin's inputs, given the `slope` in each of those cells.
"""

from typing import Any

import numpy as np

from bayesmort.inference.kernels import compiled

# Indices without a sign spare every access the test for counting from the end.
U = np.uint64
ONE = U(1)


@compiled
def _sizes(a: np.ndarray) -> tuple[Any, Any]:
    return U(a.shape[0]), U(a.shape[1])


@compiled
def starts(rows: int, order: int, d: int, episode_rows: int) -> np.ndarray:
    start = np.empty(rows * d, np.int64)
    for row in range(rows * d):
        t = row // d
        start[row] = d * max(min(t - order, rows - episode_rows), 0)
    return start


@compiled
def fill(out: np.ndarray, source: np.ndarray, factor: float, start: np.ndarray) -> None:
    for row in range(len(start)):
        for column in range(max(start[row], 0), row + 1):
            out[row, column] = factor * source[row, column] if factor else 0.0


@compiled
def fill_back(
    slope: np.ndarray, source: np.ndarray, factor: float, start: np.ndarray, d_source: np.ndarray
) -> float:
    d_factor = 0.0
    for row in range(len(start)):
        total = 0.0
        for column in range(max(start[row], 0), row + 1):
            d_source[row, column] += factor * slope[row, column]
            total += slope[row, column] * source[row, column]
        d_factor += total
    return d_factor


@compiled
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


@compiled
def add_stationary_back(
    slope: np.ndarray,
    by_lag: np.ndarray,
    weights: np.ndarray,
    d_by_lag: np.ndarray,
    d_weights: np.ndarray,
) -> None:
    """This uses `slope` up."""
    (rows, terms), d = weights.shape, by_lag.shape[1]
    for row in range(rows * d - 1, (2 * terms - 2) * d - 1, -1):
        for column in range(max((row // d - terms + 1) * d, d), row + 1):
            slope[row - d, column - d] += slope[row, column]
    for t in range(min(rows, 2 * terms - 2)):
        for s in range(max(t - terms + 1, 0), t + 1):
            for p in range(terms if t + 2 >= terms else 2):
                for q in range(terms if s + 2 >= terms else 2):
                    weight, lag, total = weights[t, p] * weights[s, q], t - p - s + q, 0.0
                    for i in range(d):
                        for j in range(d if s < t else i + 1):
                            at = (lag, i, j) if lag >= 0 else (-lag, j, i)
                            d_by_lag[at] += weight * slope[t * d + i, s * d + j]
                            total += by_lag[at] * slope[t * d + i, s * d + j]
                    d_weights[t, p] += total * weights[s, q]
                    d_weights[s, q] += total * weights[t, p]


@compiled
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


@compiled
def add_noise_back(
    slope: np.ndarray,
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
                        cell, at = slope[t * d + i, (t - h) * d + j], (t + ONE - p, i, j)
                        later, earlier, value = weights[t, p], weights[t - h, p - h], noise[at]
                        d_noise[at] += later * earlier * cell
                        d_weights[t, p] += value * cell * earlier
                        d_weights[t - h, p - h] += value * cell * later


@compiled
def add_episode(out: np.ndarray, by_years: np.ndarray, between: np.ndarray) -> None:
    """`by_years` is already filtered, and is that of the last rows."""
    d, size = len(between), len(by_years) * len(between)
    first = len(out) - size
    for row in range(size):
        for column in range(row + 1):
            value = by_years[row // d, column // d] * between[row % d, column % d]
            out[first + row, first + column] += value


@compiled
def add_episode_back(
    slope: np.ndarray,
    by_years: np.ndarray,
    between: np.ndarray,
    d_by_years: np.ndarray,
    d_between: np.ndarray,
) -> None:
    d, size = len(between), len(by_years) * len(between)
    first = len(slope) - size
    for row in range(size):
        for column in range(row + 1):
            years, indices = (row // d, column // d), (row % d, column % d)
            d_by_years[years] += slope[first + row, first + column] * between[indices]
            d_between[indices] += slope[first + row, first + column] * by_years[years]


@compiled
def filter_series(out: np.ndarray, values: np.ndarray, weights: np.ndarray) -> None:
    (rows, terms), d = _sizes(weights), U(values.shape[1])
    for row in range(len(out)):
        out[row] = 0.0
    for p in range(terms):
        for i in range(d):
            for t in range(p - ONE if p else p, rows):
                out[t * d + i] += weights[t, p] * values[t + ONE - p, i]


@compiled
def filter_series_back(
    slope: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    d_values: np.ndarray,
    d_weights: np.ndarray,
) -> None:
    (rows, terms), d = _sizes(weights), U(values.shape[1])
    for p in range(terms):
        for i in range(d):
            for t in range(p - ONE if p else p, rows):
                d_values[t + ONE - p, i] += slope[t * d + i] * weights[t, p]
                d_weights[t, p] += slope[t * d + i] * values[t + ONE - p, i]


@compiled
def factor(a: np.ndarray, start: np.ndarray) -> float:
    """Cholesky's root in place, with reciprocals on its diagonal. Returns the log determinant,
    which is NaN unless the matrix is positive definite."""
    log_determinant, product = 0.0, 1.0
    for row in range(len(start)):
        first, pivot = max(start[row], 0), a[row, row]
        for column in range(first, row):
            total = a[row, column]
            for k in range(first, column):
                total -= a[row, k] * a[column, k]
            a[row, column] = total = total * a[column, column]
            pivot -= total * total
        if not pivot > 0:
            return np.nan
        a[row, row], product = 1 / np.sqrt(pivot), product * pivot
        if row % 8 == 7:  # a logarithm for each row would cost as much as the rest
            log_determinant, product = log_determinant + np.log(product), 1.0
    return log_determinant + np.log(product)


@compiled
def solve(root: np.ndarray, start: np.ndarray, b: np.ndarray) -> None:
    for row in range(len(start)):
        total = b[row]
        for k in range(max(start[row], 0), row):
            total -= root[row, k] * b[k]
        b[row] = total * root[row, row]
    for row in range(len(start) - 1, -1, -1):
        b[row] = total = b[row] * root[row, row]
        for k in range(max(start[row], 0), row):
            b[k] -= root[row, k] * total


@compiled
def normal_slope(out: np.ndarray, root: np.ndarray, start: np.ndarray, solved: np.ndarray) -> None:
    """The gradient of a normal log density in its covariance: `factor`, run backwards."""
    for row in range(len(start)):
        for column in range(max(start[row], 0), row):
            out[row, column] = 0.0
        out[row, row] = -root[row, row]
    for row in range(len(start) - 1, -1, -1):
        first, pivot = max(start[row], 0), out[row, row] * root[row, row]
        out[row, row] = (pivot + solved[row] ** 2) / 2
        for column in range(row - 1, first - 1, -1):
            cell = (out[row, column] - pivot * root[row, column]) * root[column, column]
            out[column, column] -= cell * root[row, column]
            for k in range(first, column):
                out[row, k] -= cell * root[column, k]
                out[column, k] -= cell * root[row, k]
            out[row, column] = cell + solved[row] * solved[column]
