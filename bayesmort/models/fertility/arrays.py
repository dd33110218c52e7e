"""Lets one formula serve PyTensor, for the sampler, and NumPy, for everything after it."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in ("exp", "log", "log1p", "sqrt", "where", "stack")},
    sigmoid=special.expit,
    erfc=special.erfc,
)
_METROPOLIS_STEPS = 400


def normal_cdf(z: Any, xp: Any) -> Any:
    return xp.erfc(-z / np.sqrt(2)) / 2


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
