"""A panel's covariance as whole matrices, and its distribution with latent paths integrated out.

A series is a mean, an unknown level and two Gaussian parts: its `own`, and one that is `shared` by
all series. Row `t * d + i` of a matrix is index i in year t. The level drops out of the yearly
changes, so the likelihood is their normal density.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np


class Covariances(NamedTuple):
    """The parts of a panel's covariance, for d indices. Parts that it lacks are empty."""

    own: Any  # (lag, d, d), of the lasting processes
    shared: Any
    scale: Any  # (series), on `own`
    noise: Any  # (series, year, d, d): transitory shocks and sampling error
    shared_noise: Any  # (year, d, d)
    episode_years: Any  # (year, year), among the last years
    episode: Any  # (series and last the shared one, d, d)


def matrices(parts: Covariances, years: int, d: int, pooled: bool, xp: Any) -> tuple[Any, Any]:
    """The own (series, row, row) and shared (row, row) covariance. The shared one may be None."""
    lag = np.arange(years)[:, None] - np.arange(years)
    last = xp.eye(years)[:, years - parts.episode_years.shape[0] :]
    episode_years = (last @ parts.episode_years @ last.T)[..., None, None]

    def matrix(by_lag: Any, variance: Any, noise: Any, episode: Any) -> Any:
        lasting = by_lag[abs(lag)]
        lasting = xp.where((lag >= 0)[..., None, None], lasting, lasting.swapaxes(-1, -2))
        blocks = (
            variance * lasting
            + (lag == 0)[..., None, None] * noise[..., None, :, :]
            + episode_years * episode[..., None, None, :, :]
        )
        return blocks.swapaxes(-3, -2).reshape((-1, years * d, years * d))

    variance = parts.scale[:, None, None, None, None] ** 2
    own = matrix(parts.own, variance, parts.noise, parts.episode[:-1])
    if not pooled:
        return own, None
    return own, matrix(parts.shared, 1.0, parts.shared_noise, parts.episode[-1])[0]


def differences(years: int, d: int) -> np.ndarray:
    """The matrix that turns a series into its yearly changes."""
    return np.kron(np.diff(np.eye(years), axis=0), np.eye(d))


def solve(own: np.ndarray, shared: np.ndarray | None, residual: np.ndarray) -> np.ndarray:
    """K⁻¹ r for a residual (series, year, index) whose levels are unknown."""
    D = differences(*residual.shape[1:])
    precision = np.linalg.inv(D @ own @ D.T)
    solved = precision @ D @ residual.reshape(len(own), -1, 1)
    if shared is not None:  # Woodbury's identity
        shared = D @ shared @ D.T
        gain = np.eye(len(D)) + precision.sum(axis=0) @ shared
        solved -= precision @ (shared @ np.linalg.solve(gain, solved.sum(axis=0)))
    return (D.T @ solved).reshape(residual.shape)


def integrated_series(
    name: str,
    observed: np.ndarray,
    known: np.ndarray,
    mean: Any,
    regression: Any,
    own: Any,
    shared: Any,
    labels: Mapping[str, Any],
) -> Any:
    """Add series (series, year, index) to the current PyMC model, as an observed variable.

    Each index is its `mean`, plus `regression` (index) times the first index, plus the Gaussian
    parts. `labels` has three dimensions, which hold the same cells in the same order.

    The level is unknown, so draws are given that of the data: the mean over the `known` years.
    The other years hold that mean, in the data and in every draw.
    """
    from bayesmort.inference.sampler import dims_of, pm, pt

    shape, D = tuple(map(len, labels.values())), differences(*observed.shape[1:])
    fixed: dict[str, Any] = {"observed": observed, "pooled": shared is not None}
    return pm.CustomDist(
        name,
        pt.specify_shape(mean.reshape(shape), shape),
        regression,
        D @ own @ D.T,
        np.zeros((len(D), len(D))) if shared is None else D @ shared @ D.T,
        logp=partial(_logp, **fixed),
        random=partial(_random, known=known, **fixed),
        signature="(a,b,c),(d),(s,n,n),(n,n)->(a,b,c)",
        class_name="IntegratedSeries",
        observed=observed.reshape(shape),
        dims=dims_of(labels),
    )


def _logp(
    value: Any, mean: Any, regression: Any, own: Any, shared: Any, *, observed: Any, pooled: bool
) -> Any:
    """`own` and `shared` are the covariances of the yearly changes."""
    from bayesmort.inference.sampler import pm, pt

    series, years, d = observed.shape
    value, size = value.reshape(observed.shape), (years - 1) * d
    residual = value - regression * value[..., :1] - mean.reshape(observed.shape)
    change = (residual[:, 1:] - residual[:, :-1]).reshape((series, size))
    independent = pm.logp(pm.MvNormal.dist(np.zeros(size), own), change).sum()
    if not pooled:
        return independent

    def whitened(root: Any, x: Any, b_ndim: int) -> Any:
        return pt.linalg.solve_triangular(root, x, lower=True, b_ndim=b_ndim)

    # The shared part is its Cholesky root times standard normals. Woodbury's identity integrates
    # them out, at a cost that is linear in the number of series.
    own_root = pt.linalg.cholesky(own)
    loading = whitened(own_root, pt.linalg.cholesky(shared), 2).reshape((series * size, size))
    errors = whitened(own_root, change, 1).reshape((series * size,))
    precision_root = pt.linalg.cholesky(np.eye(size) + loading.T @ loading)
    explained = whitened(precision_root, errors @ loading, 1)
    return independent + (explained**2).sum() / 2 - pt.log(pt.diagonal(precision_root)).sum()


def _random(
    mean: np.ndarray,
    regression: np.ndarray,
    own: np.ndarray,
    shared: np.ndarray,
    rng: np.random.Generator,
    size: Any = None,
    *,
    observed: np.ndarray,
    known: np.ndarray,
    pooled: bool,
) -> np.ndarray:
    def normal(covariance: np.ndarray) -> np.ndarray:
        return rng.multivariate_normal(
            np.zeros(len(covariance)), covariance, method="eigh", check_valid="ignore"
        )

    series, years, d = observed.shape
    change = np.array([normal(each) for each in own]) + (normal(shared) if pooled else 0)
    path = np.pad(change.reshape(series, years - 1, d), [(0, 0), (1, 0), (0, 0)]).cumsum(axis=1)
    path += mean.reshape(observed.shape)
    path += regression * path[..., :1]
    level = np.where(known, path - observed, 0).sum(axis=1, keepdims=True)
    level /= np.maximum(known.sum(axis=1, keepdims=True), 1)
    return np.where(known, path - level, observed).reshape(mean.shape)
