"""The likelihood of related Gaussian series, with every latent state integrated out.

Series c, of T years and d indices, is the sum of a process that all series share, one of its own
scaled by `scale[c]`, a level of variance `level`, and independent noise. Processes are given by
their covariance at each lag: `own[h, i, j]` is that of index i with index j, h years earlier.
Their last few years may hold an episode, whose covariance is `by_years` times that between the
indices in `episode`: one for each series, and last the one that they share.
The shared part enters by the Woodbury identity, so the cost is linear in the number of series.
"""

from typing import Any

import numba
import numpy as np

from bayesmort.inference.kernels import LAYOUT_COLUMNS, Likelihood, argument, compiled, store
from bayesmort.inference.small_matrices import LANES, invert, subtract_sandwich, times


@compiled
def _column_sums(a: np.ndarray) -> np.ndarray:
    out = np.zeros(a.shape[1])
    for i in range(len(a)):
        for j in range(len(out)):
            out[j] += a[i, j]
    return out


@compiled
def _dense(by_lag: np.ndarray, years: int, n: int) -> np.ndarray:
    d = by_lag.shape[1]
    out = np.zeros((n, n))
    for i in range(d):
        for j in range(d):
            for t in range(years):
                for s in range(t + 1):
                    out[i * years + t, j * years + s] = by_lag[t - s, i, j]
                for s in range(t + 1, years):
                    out[i * years + t, j * years + s] = by_lag[s - t, j, i]
    return out


@compiled
def _by_lag(dense: np.ndarray, years: int, d: int) -> np.ndarray:
    """The adjoint of `_dense`, for a symmetric matrix."""
    out = np.zeros((years, d, d))
    for i in range(d):
        for j in range(d):
            for t in range(years):
                out[0, i, j] += dense[i * years + t, j * years + t]
                for s in range(t):
                    out[t - s, i, j] += 2 * dense[i * years + t, j * years + s]
    return out


@compiled
def _add_noise(matrix: np.ndarray, noise: np.ndarray) -> None:
    years, d = noise.shape[:2]
    for t in range(years):
        for i in range(d):
            for j in range(d):
                matrix[i * years + t, j * years + t] += noise[t, i, j]


@compiled
def _noise_part(matrix: np.ndarray, out: np.ndarray) -> None:
    years, d = out.shape[:2]
    for t in range(years):
        for i in range(d):
            for j in range(d):
                out[t, i, j] = matrix[i * years + t, j * years + t]


@compiled
def _add_episode(matrix: np.ndarray, by_years: np.ndarray, between: np.ndarray, years: int) -> None:
    first = years - len(by_years)
    for i in range(len(between)):
        for j in range(len(between)):
            for t in range(len(by_years)):
                for s in range(len(by_years)):
                    row, column = i * years + first + t, j * years + first + s
                    matrix[row, column] += between[i, j] * by_years[t, s]


@compiled
def _episode_part(
    matrix: np.ndarray,
    by_years: np.ndarray,
    between: np.ndarray,
    years: int,
    d_by_years: np.ndarray,
    d_between: np.ndarray,
) -> None:
    """The adjoint of `_add_episode`."""
    first = years - len(by_years)
    for i in range(len(between)):
        for j in range(len(between)):
            for t in range(len(by_years)):
                for s in range(len(by_years)):
                    slope = matrix[i * years + first + t, j * years + first + s]
                    d_by_years[t, s] += slope * between[i, j]
                    d_between[i, j] += slope * by_years[t, s]


@compiled
def _solve(
    own: np.ndarray,
    shared: np.ndarray,
    scale: np.ndarray,
    noise: np.ndarray,
    shared_noise: np.ndarray,
    by_years: np.ndarray,
    episode: np.ndarray,
    residual: np.ndarray,
    level: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The log likelihood, the weights K⁻¹ r, and the matrices that the gradient needs."""
    series, years, d = residual.shape
    size = years * d
    n = -(-size // LANES) * LANES
    dense_own, inverses = _dense(own, years, n), np.empty((series, n, n))
    r, weights = np.zeros((series, n)), np.empty((series, n))
    total = np.zeros((n, n))
    coupled = len(shared) > 0
    log_determinant = 0.0
    for c in range(series):
        K, variance = inverses[c], scale[c] ** 2
        for i in range(n):
            for j in range(n):
                K[i, j] = variance * dense_own[i, j]
        for i in range(d):
            for t in range(years):
                r[c, i * years + t] = residual[c, t, i]
                for s in range(years):
                    K[i * years + t, i * years + s] += level[i]
        for i in range(size, n):
            K[i, i] = 1.0
        _add_noise(K, noise[c])
        _add_episode(K, by_years, episode[c], years)
        log_determinant += invert(K, size)
        weights[c] = times(K, r[c])
        if coupled:
            total += K
    shared_variance = total
    if coupled:
        W = _dense(shared, years, n)
        _add_noise(W, shared_noise)
        _add_episode(W, by_years, episode[series], years)
        for i in range(size, n):
            total[i, i] = 1.0
        log_determinant += invert(total, size)
        pooled = times(total, _column_sums(weights))
        total += W
        log_determinant += invert(total, size)
        shared_mean = times(W, times(total, pooled))
        subtract_sandwich(W, total, size)
        shared_variance = W
        for c in range(series):
            weights[c] -= times(inverses[c], shared_mean)
    value = -0.5 * (log_determinant + (weights * r).sum() + series * size * np.log(2 * np.pi))
    return value, weights, inverses, dense_own, total, shared_variance


@compiled
def log_likelihood(
    own: np.ndarray,
    shared: np.ndarray,
    scale: np.ndarray,
    noise: np.ndarray,
    shared_noise: np.ndarray,
    by_years: np.ndarray,
    episode: np.ndarray,
    residual: np.ndarray,
    level: np.ndarray,
) -> tuple[Any, ...]:
    """The log likelihood and its gradient in every argument but `level`.

    `shared` has no lags at all when the series are independent.
    """
    value, weights, inverses, dense_own, pooled_precision, shared_variance = _solve(
        own, shared, scale, noise, shared_noise, by_years, episode, residual, level
    )
    series, years, d = residual.shape
    size, n = years * d, len(dense_own)
    d_own, d_scale = np.zeros((n, n)), np.zeros(series)
    d_noise, d_residual = np.zeros(noise.shape), np.zeros(residual.shape)
    d_shared, d_shared_noise = np.zeros(shared.shape), np.zeros(shared_noise.shape)
    d_by_years, d_episode = np.zeros(by_years.shape), np.zeros(episode.shape)
    for c in range(series):
        W, w, variance = inverses[c], weights[c], scale[c] ** 2
        if len(shared):
            subtract_sandwich(W, shared_variance, size)
        inner = np.zeros(n)
        for i in range(size):
            for j in range(n):
                value_ij = 0.5 * (w[i] * w[j] - W[i, j])
                W[i, j] = value_ij
                d_own[i, j] += variance * value_ij
                inner[j] += value_ij * dense_own[i, j]
        d_scale[c] = 2 * scale[c] * inner.sum()
        _noise_part(W, d_noise[c])
        _episode_part(W, by_years, episode[c], years, d_by_years, d_episode[c])
        for i in range(size):
            d_residual[c, i % years, i // years] = -w[i]
    if len(shared):
        w = _column_sums(weights)
        for i in range(size):
            for j in range(n):
                pooled_precision[i, j] = 0.5 * (w[i] * w[j] - pooled_precision[i, j])
        d_shared = _by_lag(pooled_precision, years, d)
        _noise_part(pooled_precision, d_shared_noise)
        _episode_part(
            pooled_precision, by_years, episode[series], years, d_by_years, d_episode[series]
        )
    total = value if np.isfinite(value) else -np.inf
    return (
        total,
        _by_lag(d_own, years, d),
        d_shared,
        d_scale,
        d_noise,
        d_shared_noise,
        d_by_years,
        d_episode,
        d_residual,
    )


@compiled
def expected_paths(
    own: np.ndarray,
    shared: np.ndarray,
    scale: np.ndarray,
    noise: np.ndarray,
    shared_noise: np.ndarray,
    by_years: np.ndarray,
    episode: np.ndarray,
    residual: np.ndarray,
    level: np.ndarray,
    first: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The conditional mean of each series' lasting part, from year `first` to the last lag, and
    the weights (series, index, year) from which that of any other part follows."""
    series, years, d = residual.shape
    weights = _solve(own, shared, scale, noise, shared_noise, by_years, episode, residual, level)[1]
    paths = np.zeros((series, len(own) - first, d))
    for c in range(series):
        _add_expectation(paths[c], own, weights[c] * scale[c] ** 2, years, first)
        for i in range(d):
            paths[c, :, i] += level[i] * weights[c, i * years : (i + 1) * years].sum()
    if len(shared):
        common = np.zeros(paths.shape[1:])
        _add_expectation(common, shared, _column_sums(weights), years, first)
        paths += common
    return paths, weights[:, : years * d].copy().reshape((series, d, years))


@compiled
def _add_expectation(
    out: np.ndarray, by_lag: np.ndarray, weights: np.ndarray, years: int, first: int
) -> None:
    d = by_lag.shape[1]
    for row in range(len(out)):
        t = first + row
        for i in range(d):
            total = 0.0
            for j in range(d):
                for s in range(min(t + 1, years)):
                    total += by_lag[t - s, i, j] * weights[j * years + s]
                for s in range(t + 1, years):
                    total += by_lag[s - t, j, i] * weights[j * years + s]
            out[row, i] += total


def _entry(values: Any, derivatives: Any, fixed: Any, layout: Any) -> float:
    at = numba.carray(layout, (9, LAYOUT_COLUMNS))
    series, years, d = at[7, 2], at[7, 3], at[7, 4]
    found = log_likelihood(
        argument(values, at[0]).reshape((years, d, d)),
        argument(values, at[1]).reshape((at[1, 2], d, d)),
        argument(values, at[2]),
        argument(values, at[3]).reshape((series, years, d, d)),
        argument(values, at[4]).reshape((years, d, d)),
        argument(values, at[5]).reshape((at[5, 2], at[5, 2])),
        argument(values, at[6]).reshape((series + 1, d, d)),
        argument(values, at[7]).reshape((series, years, d)),
        argument(fixed, at[8]),
    )
    gradients = (
        found[1].ravel(),
        found[2].ravel(),
        found[3],
        found[4].ravel(),
        found[5].ravel(),
        found[6].ravel(),
        found[7].ravel(),
        found[8].ravel(),
    )
    for i in range(8):
        store(derivatives, at[i], gradients[i])
    return found[0]


LIKELIHOOD = Likelihood(log_likelihood, _entry)
