"""A panel's likelihood, year by year, for the comparison of models.

A year's term is its density given the years before it. The first known year of a series only
sets its unknown level, and has none.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dtrtri

from bayesmort.models.dynamics.panel import Observations, Panel

_LOG_TWO_PI = np.log(2 * np.pi)


def yearly_log_likelihood(panel: Panel, seen: Observations, mean: Any = 0.0) -> np.ndarray:
    """(draw, year), for a panel with draws and a `mean` (draw, series, year, index)."""
    series, years, d = seen.values.shape
    residual = np.broadcast_to(
        seen.centred(seen.values - mean), (len(panel.scale), series, years, d)
    )
    if panel.episode:
        residual = residual - panel.episode.past_mean(years, np)
    counted = counted_years(seen)
    level = np.kron(np.ones((years, years)), np.diag(seen.level))
    found = np.empty((len(residual), years))
    for draw, (own, shared) in enumerate(panel.matrices(seen)):
        covariance = own + level
        # In the order of the years, the inverse root turns a series into its yearly surprises.
        roots = np.array([dtrtri(root, lower=1)[0] for root in np.linalg.cholesky(covariance)])
        roots = roots.reshape(series, years, d, -1)
        log_scale = np.log(np.einsum("stiti->sti", roots.reshape(series, years, d, years, d)))
        roots = roots * counted[..., None, None]
        surprise = np.einsum("stin,sn->sti", roots, residual[draw].reshape(series, -1))
        found[draw] = ((log_scale - _LOG_TWO_PI / 2) * counted[..., None]).sum(axis=(0, 2))
        if shared is not None:
            found[draw] += _with_shared(surprise, roots, shared)
        else:
            found[draw] -= (surprise**2).sum(axis=(0, 2)) / 2
    return found


def counted_years(seen: Observations) -> np.ndarray:
    """(series, year): known, and not the first that is."""
    known = seen.known[..., 0]
    return known & (known.cumsum(axis=1) > 1)


def _with_shared(surprise: np.ndarray, roots: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The surprises are `roots` times the shared path, plus unit noise: a Kalman filter."""
    mean, found = np.zeros(len(covariance)), np.empty(surprise.shape[1])
    for t in range(len(found)):
        loading = roots[:, t].reshape(-1, len(mean))
        error, cross = surprise[:, t].ravel() - loading @ mean, loading @ covariance
        factor = cho_factor(np.eye(len(error)) + cross @ loading.T)
        weights = cho_solve(factor, error)
        found[t] = -np.log(np.diag(factor[0])).sum() - error @ weights / 2
        mean, covariance = mean + weights @ cross, covariance - cross.T @ cho_solve(factor, cross)
    return found


def by_year(terms: Sequence[np.ndarray], first: Observations, years: np.ndarray) -> xr.DataArray:
    """The sum of several panels' terms, which all end in the last year; NaN where none counts."""
    total = sum(np.pad(each, ((0, 0), (len(years) - each.shape[1], 0))) for each in terms)
    total = np.where(counted_years(first).any(axis=0), total, np.nan)
    return xr.DataArray(total, {"year": years}, ("draw", "year"))


def yearly_changes(
    values: np.ndarray, names: Sequence[str], labels: Mapping[str, Any]
) -> xr.Dataset:
    """Series (population, sex, [draw,] year, name) as changes, which have no unknown level."""
    dims = ("population", "sex", *["draw"] * (values.ndim == 5), "year")
    change = np.diff(values, axis=-2)
    return xr.Dataset(
        {f"change_in_{name}": (dims, change[..., i]) for i, name in enumerate(names)},
        {**labels, "year": labels["year"][1:]},
    )
