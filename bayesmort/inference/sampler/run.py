"""NUTS by nutpie, repeated for longer if it has not converged."""

import inspect
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import xarray as xr

from bayesmort.diagnostics.convergence import assess
from bayesmort.errors import InputError
from bayesmort.inference.sampler import whitening
from bayesmort.inference.sampler.density import Density
from bayesmort.inference.sampler.native import nutpie_model
from bayesmort.inference.settings import Draws, Sampler
from bayesmort.runtime.parallel import cores
from bayesmort.runtime.progress import task

# In a large hierarchy the world's parameters are far less certain than their gradients suggest,
# and nutpie's default mass matrix, which heeds both, gives a third of the effective draws.
_MANY_PARAMETERS = 100
_ADAPT_TO_DRAWS = (
    {"adaptation": "draw_diag"}
    if "adaptation" in inspect.signature(nutpie.sample).parameters
    else {"use_grad_based_mass_matrix": False}
)


def sample(
    model: Any,
    settings: Sampler,
    seed: int,
    label: Callable[[dict[str, np.ndarray]], xr.Dataset],
    start: Mapping[str, Any] | None = None,
    what: str = "the model",
    whiten: bool = False,
    spreads: Collection[str] = (),
) -> Draws:
    """Run NUTS. `label` turns arrays (chain, draw, ...) by variable into the posterior.

    `whiten` samples in coordinates where the posterior is round at its mode, which suits one that
    is nearly normal but strongly correlated. It changes the speed, and not the distribution.

    A hierarchy that is not whitened names its `spreads`. Each chain then climbs from its random
    start in all the other variables before NUTS begins, whose first steps could otherwise throw one
    member of the hierarchy onto a peak of negligible mass, never to leave it.
    """
    notes: list[str] = []
    with task(f"Preparing {what}"):
        density = Density(model, start or {})
        if not np.isfinite(density(density.centre)[0]):
            raise InputError(
                f"The priors of {what} rule these data out where the sampler starts. Widen them."
            )
        if whiten:
            whitening.whiten(density)
    earlier: tuple[np.ndarray, xr.Dataset] | None = None
    while True:
        attempt = f"{what}, attempt {len(notes) + 1}" if notes else what
        points, stats = _run_nutpie(density, settings, seed + len(notes), attempt, spreads)
        if earlier:
            points = np.concatenate([earlier[0], points], axis=1)
            stats = xr.concat([earlier[1], stats], "draw").assign_coords(
                draw=np.arange(points.shape[1])
            )
        posterior = label(density.constrained(points)).assign_coords(
            chain=stats["chain"], draw=stats["draw"]
        )
        convergence = assess(posterior, stats)
        if convergence.converged or len(notes) == settings.retries:
            return Draws(posterior, stats, convergence, notes)
        careful = replace(settings, target_accept=1 - (1 - settings.target_accept) / 3)
        if convergence.divergences:
            remedy, earlier = "discarded, and repeated with smaller steps", None
            settings = replace(careful, draws=points.shape[1])
        elif earlier:
            # Chains that mix this slowly are stalling where the steps are too long.
            remedy, earlier = "discarded, and repeated for twice as long with smaller steps", None
            settings = replace(careful, draws=2 * points.shape[1], tune=2 * settings.tune)
        else:
            # R-hat halves each chain, so it still compares every run's chains with the rest.
            remedy, earlier = "extended by a second of the same length", (points, stats)
        notes.append(f"A run for {what} ({convergence.figures}) was {remedy}.")


def _run_nutpie(
    density: Density, settings: Sampler, seed: int, what: str, spreads: Collection[str]
) -> tuple[np.ndarray, xr.Dataset]:
    size, done = len(density.centre), density.arrays.counters
    done[0] = 0

    def start(seed: int) -> np.ndarray:
        point = density.centre + density.spread * np.random.default_rng(seed).uniform(-1, 1, size)
        return density.climbed(point, spreads) if spreads and not density.whitened else point

    compiled = nutpie_model(density.directory, size, start)
    with task(f"Sampling {what}", settings.chains * (settings.draws + settings.tune)) as update:
        running = nutpie.sample(
            compiled,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=min(settings.chains, cores()),
            target_accept=settings.target_accept,
            seed=seed,
            maxdepth=8,  # our posteriors need 6; deeper trees only waste the first tuning steps
            save_warmup=False,
            **(_ADAPT_TO_DRAWS if size > _MANY_PARAMETERS and not density.whitened else {}),
            progress_bar=False,
            blocking=False,
        )
        try:
            trace = None
            while trace is None:
                update(int(done[0]))
                with suppress(TimeoutError):
                    trace = running.wait(timeout=0.2)
        except BaseException:
            running.cancel()
            raise
    points, stats = trace["posterior"]["point"], trace["sample_stats"]
    kept = ("diverging", "energy", "logp", "n_steps", "step_size", "depth")
    coords = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    return points.to_numpy(), xr.Dataset(
        {name: (("chain", "draw"), stats[name].to_numpy()) for name in kept}, coords
    )
