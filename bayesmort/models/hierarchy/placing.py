"""Populations that learn from a hierarchy without moving it."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayesmort.runtime.progress import task

DRAWS_KEPT_A_CHAIN = 400
_METROPOLIS_STEPS = 400


def thinned(draws: xr.Dataset, most: int = DRAWS_KEPT_A_CHAIN) -> xr.Dataset:
    return draws.isel(draw=slice(None, None, -(-draws.sizes["draw"] // most)))


def with_the_rest(
    posterior: xr.Dataset, names: np.ndarray, place: Callable[[xr.Dataset, np.ndarray], xr.Dataset]
) -> xr.Dataset:
    """Add those of `names` that did not inform the hierarchy.

    `place` gives one's parameters, from the world's and an array that holds its position.
    """
    done = posterior["population"].to_numpy().tolist() if "population" in posterior.dims else []
    rest = np.flatnonzero(~np.isin(names, done))
    if not len(rest):
        return posterior
    posterior = thinned(posterior)
    world = posterior.drop_dims("population", errors="ignore")
    own = [posterior.drop_vars(list(world))] if len(done) else []
    with task("Placing populations under the hierarchy", len(rest)) as update:
        for count, position in enumerate(rest):
            found = place(world, np.array([position]))
            own.append(found.assign_coords(chain=world["chain"], draw=world["draw"]))
            update(count + 1)
    joined = xr.concat(own, "population", data_vars="all", coords="minimal", compat="override")
    return world.merge(joined.sel(population=names), compat="override")


def sample_given_world(
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> np.ndarray:
    """Standard normal parameters (parameter, draw) given their likelihood, one chain a draw.

    Each draw of the world's parameters gets the end of its own Metropolis chain, so the country
    learns from the world and the world learns nothing from the country. The proposals leave the
    prior invariant (Cotter et al. 2013), and their sizes range from a nudge to a fresh draw.
    """
    z = rng.standard_normal(shape)
    current = log_likelihood(z)
    for _ in range(_METROPOLIS_STEPS):
        size = np.exp(rng.uniform(np.log(0.05), 0, shape[1])) * (rng.random(shape) < 0.6)
        proposal = np.sqrt(1 - size**2) * z + size * rng.standard_normal(shape)
        proposed = log_likelihood(proposal)
        accepted = -rng.exponential(size=shape[1]) < proposed - current
        z, current = np.where(accepted, proposal, z), np.where(accepted, proposed, current)
    return z
