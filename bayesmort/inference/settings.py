"""What goes into the sampler and what comes out, without importing it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayesmort.errors import InputError, unknown_name
from bayesmort.projection.verdict import Convergence
from bayesmort.runtime.limits import whole_number

BACKENDS = ("tape", "nutpie", "pymc")
# Of NUTS's trees. Our posteriors need 5 to 7, and deeper ones only waste the first tuning steps.
USUAL_DEPTH = 8


@dataclass(frozen=True)
class Sampler:
    """Settings for NUTS.

    A run that has not converged is extended or, if it diverged, repeated with smaller steps. The
    result says so, and reports the last run as it came out.

    Parameters
    ----------
    draws, tune : int
        The draws that each chain keeps, and the tuning steps before them.
    chains : int
        The number of chains.
    target_accept : float
        Nearer 1, the sampler takes smaller steps and diverges less.
    retries : int
        How often a run may be extended or repeated.
    backend : str
        "nutpie" compiles the model with nutpie's `compile_pymc_model`, and "pymc" runs PyMC's own
        NUTS. "tape" is nutpie without the wait for compiling; where it cannot be used, "nutpie" is,
        and the fit's notes say so.
    accelerate : bool
        False samples the plain model of `build`, without the tape and the compiled likelihoods. The
        posterior is the same, and the fit is slower.

    Examples
    --------
    >>> import bayesmort as bm
    >>> bm.TVF(sampler=bm.Sampler(draws=2000, target_accept=0.95)).sampler.draws
    2000
    """

    draws: int = 1000
    tune: int = 400
    chains: int = 4
    target_accept: float = 0.85
    retries: int = 2
    backend: Literal["tape", "nutpie", "pymc"] = "tape"
    accelerate: bool = True

    def __post_init__(self) -> None:
        whole_number("The sampler's draws", self.draws, 10, 1_000_000)
        whole_number("tune", self.tune, 10, 1_000_000)
        whole_number("chains", self.chains, 1, 64)
        whole_number("retries", self.retries, 0, 5)
        if not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must be between 0 and 1, not {self.target_accept}.")
        if self.backend not in BACKENDS:
            raise unknown_name("backend", self.backend, BACKENDS)
        if not isinstance(self.accelerate, bool):
            raise InputError(f"accelerate must be True or False, not {self.accelerate!r}.")


@dataclass(frozen=True)
class Run:
    """One PyMC model that a fit samples. `what` describes it in messages.

    `build` makes the plain model, and `label` turns arrays (chain, draw, ...) of its free variables
    into the posterior. Chains start near `start`, or else near the middle of the prior.

    `accelerated` makes the form that is sampled by default. It has the same free variables, and the
    same density up to a constant. If it cannot be imported or compiled, the plain model is sampled.

    `whiten` preconditions NUTS with the inverse Hessian at the mode, which suits a posterior that
    is nearly normal but strongly correlated. It changes the speed, and not the distribution.

    A hierarchy that is not whitened names its `spreads`. Each chain then starts with gradient
    ascent in all the other variables. Otherwise the first steps of NUTS can leave one member of the
    hierarchy stuck in a local mode of negligible mass.

    `adjust` gives the settings of a run that needs other ones than the model's. `depth` limits
    nutpie's trees, until a retry shortens the steps.
    """

    name: str
    what: str
    build: Callable[[], Any]
    label: Callable[[dict[str, np.ndarray]], xr.Dataset]
    start: Mapping[str, Any] = field(default_factory=dict)
    whiten: bool = False
    spreads: Collection[str] = ()
    adjust: Callable[[Sampler], Sampler] = lambda settings: settings
    depth: int = USUAL_DEPTH
    accelerated: Callable[[], Any] | None = None

    def sample(self, settings: Sampler, seed: int) -> "Draws":
        from bayesmort.inference.sampler.run import sample_until_converged

        return sample_until_converged(self, self.adjust(settings), seed)


@dataclass(frozen=True)
class Draws:
    """What a run gave."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    convergence: Convergence
    notes: list[str]
