"""R-hat, effective sample sizes and divergences. The one module that calls ArviZ."""

import warnings

import numpy as np
import xarray as xr

from bayesmort.projection.verdict import Convergence, worst_of


def assess(posterior: xr.Dataset, sample_stats: xr.Dataset) -> Convergence:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ's news, and its remarks on short runs
        import arviz

        # ArviZ 1.x moves the default tail quantiles with its default interval.
        figures = [
            arviz.rhat(posterior),
            arviz.ess(posterior, method="bulk"),
            arviz.ess(posterior, method="tail", prob=(0.05, 0.95)),
        ]
    found = []
    for name, variable in posterior.items():
        # A cell that is missing throughout belongs to a population without that parameter.
        sampled = variable.notnull().any(["chain", "draw"]).to_numpy()
        rhat, bulk, tail = (np.asarray(each[name])[sampled] for each in figures)
        if sampled.any():
            # A chain that never moved has no R-hat at all.
            worst = (
                np.nan_to_num(rhat, nan=99, posinf=99).max(),
                *(np.nan_to_num(e).min() for e in (bulk, tail)),
            )
            found.append(
                Convergence(float(worst[0]), float(worst[1]), float(worst[2]), 0, str(name))
            )
    return worst_of([*found, Convergence(divergences=int(sample_stats["diverging"].sum()))])
