"""Starting nutpie on a compiled model of the one variable `point`, and waiting for it."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import nutpie

from bayesmort.inference.sampler.coordinates import Coordinates
from bayesmort.inference.settings import Sampler
from bayesmort.runtime.parallel import cores

# A seed -> a point for a chain to start from
Start = Callable[[int], np.ndarray]
# "point" and each of STATISTICS, as (chain, draw, ...)
Chains = dict[str, np.ndarray]
STATISTICS = ("diverging", "energy", "logp", "n_steps", "step_size", "depth")

# In a large hierarchy the hyperparameters are far less certain than their gradients suggest.
# nutpie's default mass matrix uses draws and gradients, and gives a third of the effective draws.
_MANY_PARAMETERS = 100
_ADAPT_TO_DRAWS = (
    {"adaptation": "draw_diag"}
    if "adaptation" in inspect.signature(nutpie.sample).parameters
    else {"use_grad_based_mass_matrix": False}
)


def launch(compiled: Any, density: Coordinates, settings: Sampler, seed: int, chains: int) -> Any:
    large = len(density.centre) > _MANY_PARAMETERS and not density.whitened
    return nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune,
        chains=chains,
        cores=min(chains, cores()),
        target_accept=settings.target_accept,
        seed=seed,
        maxdepth=density.depth,
        save_warmup=False,
        **(_ADAPT_TO_DRAWS if large else {}),
        progress_bar=False,
        blocking=False,
    )


def collect(running: Sequence[Any], tick: Callable[[], None]) -> list[Chains]:
    traces: list[Any] = []
    try:
        while len(traces) < len(running):
            tick()
            with suppress(TimeoutError):
                traces.append(running[len(traces)].wait(timeout=0.2))
    except BaseException:
        for each in running[len(traces) :]:
            each.cancel()
        raise
    return [
        {"point": trace["posterior"]["point"].to_numpy()}
        | {name: trace["sample_stats"][name].to_numpy() for name in STATISTICS}
        for trace in traces
    ]
