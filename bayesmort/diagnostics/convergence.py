"""R-hat, effective sample sizes and divergences, by ArviZ."""

import warnings

import numpy as np
import xarray as xr

from bayesmort.diagnostics.screening import suspects
from bayesmort.projection.verdict import Convergence, worst_of


def assess(posterior: xr.Dataset, sample_stats: xr.Dataset) -> Convergence:
    sampled = _suspect_cells(posterior)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ's news, and its remarks on short runs
        import arviz

        rhat, bulk = arviz.rhat(_at_least_two_chains(sampled)), arviz.ess(sampled, method="bulk")
        # ArviZ 1.x moves the default tail quantiles with its default interval.
        tail = arviz.ess(sampled, method="tail", prob=(0.05, 0.95))
    found = [
        Convergence(
            # A chain that never moved has no R-hat at all.
            rhat=float(np.nan_to_num(rhat[name], nan=99, posinf=99).max()),
            ess_bulk=float(np.nan_to_num(bulk[name]).min()),
            ess_tail=float(np.nan_to_num(tail[name]).min()),
            worst=str(name),
        )
        for name in sampled
    ]
    return worst_of([*found, Convergence(divergences=int(sample_stats["diverging"].sum()))])


def _at_least_two_chains(sampled: xr.Dataset) -> xr.Dataset:
    """ArviZ has no R-hat for one chain, whose halves can still be compared."""
    if sampled.sizes["chain"] > 1:
        return sampled
    half = sampled.sizes["draw"] // 2
    halves = [sampled.isel(draw=slice(first, first + half)) for first in (0, half)]
    return xr.concat(halves, "chain")


def _suspect_cells(posterior: xr.Dataset) -> xr.Dataset:
    """A cell that is missing throughout belongs to a population without that parameter."""
    cells = {}
    for name, variable in posterior.transpose(..., "chain", "draw").items():
        values = variable.to_numpy().reshape(-1, *variable.shape[-2:])
        cells[name] = values[~np.isnan(values).all(axis=(1, 2))]
    ends = np.cumsum([len(values) for values in cells.values()])
    chosen = np.split(suspects(np.concatenate(list(cells.values()))), ends[:-1])
    return xr.Dataset(
        {
            name: (("chain", "draw", f"{name}_cell"), np.moveaxis(values[kept], 0, -1))
            for (name, values), kept in zip(cells.items(), chosen, strict=True)
            if kept.any()
        }
    )
