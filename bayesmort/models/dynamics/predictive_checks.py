"""Predictive checks: features of observed series beside those of simulated ones."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.inference.parameter_table import flat_draws
from bayesmort.models.dynamics.joint_indices import IndexModel

_REPLICATES = 400


def _features(series: np.ndarray) -> dict[str, np.ndarray]:
    """Of series with years on the second axis from the end."""
    change = np.diff(series, axis=-2)
    centred = change - np.nanmean(change, axis=-2, keepdims=True)
    lagged = np.nanmean(centred[..., 1:, :] * centred[..., :-1, :], axis=-2)
    return {
        "mean change": np.nanmean(change, axis=-2),
        "spread of changes": np.nanstd(change, axis=-2),
        "autocorrelation of changes": lagged / np.nanvar(change, axis=-2),
    }


def compare(
    observed: np.ndarray, simulated: np.ndarray, coords: Mapping[str, object]
) -> xr.Dataset:
    """`observed` is (population, sex, year, index); `simulated` has draws before the years."""
    simulated = np.where(np.isnan(observed[:, :, None]), np.nan, simulated)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a series without successive years
        return side_by_side(_features(observed[:, :, None]), _features(simulated), coords)


def side_by_side(
    seen: Mapping[str, np.ndarray], drawn: Mapping[str, np.ndarray], coords: Mapping[str, object]
) -> xr.Dataset:
    """Each feature is (population, sex, draw, index). Those `seen` may have a single draw."""
    actual, replicated = np.stack(list(seen.values()), -1), np.stack(list(drawn.values()), -1)
    bounds = np.quantile(replicated, [0.025, 0.975], axis=2)
    below, actual = (replicated < actual).mean(axis=2), actual.mean(axis=2)
    below = np.where(np.isnan(actual), np.nan, below)
    columns = {"observed": actual, "lower95": bounds[0], "upper95": bounds[1], "share_below": below}
    dims = ("population", "sex", "index", "feature")
    return xr.Dataset(
        {name: (dims, v) for name, v in columns.items()}, {**coords, "feature": list(seen)}
    )


def index_check(
    model: IndexModel, posterior: xr.Dataset | None, rng: np.random.Generator
) -> xr.Dataset:
    """The check of a model's indices, under its posterior or, given None, its prior."""
    if posterior is None:
        parameters = model.terms.draw_prior(rng, _REPLICATES)
    else:
        draws = flat_draws(posterior)
        rows = rng.integers(len(draws["volatility"]), size=_REPLICATES)
        parameters = {name: values[rows] for name, values in draws.items()}
    coords = {
        "population": model.populations,
        "sex": model.sexes,
        "index": [i.name for i in model.indices],
    }
    return compare(model.values, model.replicate(parameters, rng), coords)


def as_table(check: xr.Dataset) -> pd.DataFrame:
    return check.to_dataframe(["population", "sex", "index", "feature"]).reset_index()
