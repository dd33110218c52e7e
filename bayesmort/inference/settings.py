"""What goes into the sampler and what comes out, without importing it."""

from dataclasses import dataclass

import xarray as xr

from bayesmort.errors import InputError
from bayesmort.projection.verdict import Convergence
from bayesmort.runtime.limits import whole_number


@dataclass(frozen=True)
class Sampler:
    """Settings for NUTS.

    A run that has not converged is extended or, if it diverged, repeated with smaller steps, up to
    `retries` times. The result says so, and reports the last run as it came out.
    """

    draws: int = 1000
    tune: int = 400
    chains: int = 4
    target_accept: float = 0.85
    retries: int = 2

    def __post_init__(self) -> None:
        whole_number("The sampler's draws", self.draws, 10, 1_000_000)
        whole_number("tune", self.tune, 10, 1_000_000)
        whole_number("chains", self.chains, 1, 64)
        whole_number("retries", self.retries, 0, 5)
        if not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must be between 0 and 1, not {self.target_accept}.")


@dataclass(frozen=True)
class Draws:
    """One run of the sampler."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    convergence: Convergence
    notes: list[str]
