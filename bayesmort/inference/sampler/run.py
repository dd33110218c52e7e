"""NUTS on the chosen backend, repeated for longer if it has not converged."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.diagnostics.convergence import assess
from bayesmort.errors import InputError
from bayesmort.inference.sampler import whitening
from bayesmort.inference.sampler.density import Density
from bayesmort.inference.sampler.standard import NutpieDensity, PyMCDensity
from bayesmort.inference.settings import USUAL_DEPTH, Draws, Sampler
from bayesmort.notes import Code, Note
from bayesmort.runtime.progress import task

_Backend = Density | NutpieDensity | PyMCDensity
_ONE_CHAIN = "With one chain, R-hat compares only its own parts, and cannot reveal a second mode."


def sample(
    model: Any,
    settings: Sampler,
    seed: int,
    label: Callable[[dict[str, np.ndarray]], xr.Dataset],
    start: Mapping[str, Any] | None = None,
    what: str = "the model",
    whiten: bool = False,
    spreads: Collection[str] = (),
    depth: int = USUAL_DEPTH,
) -> Draws:
    """Run NUTS. `Run` explains the arguments."""
    notes: list[str] = []
    with task(f"Preparing {what}"):
        density, remarks = _density(model, start or {}, settings.backend)
        if not np.isfinite(density(density.centre)[0]):
            raise InputError(
                f"The priors of {what} rule these data out where the sampler starts. Widen them."
            )
        if whiten:
            whitening.whiten(density)
    density.depth, asked = depth, settings.target_accept
    earlier: tuple[np.ndarray, xr.Dataset] | None = None
    while True:
        attempt = f"{what}, attempt {len(notes) + 1}" if notes else what
        points, stats = _chains(density, settings, seed + len(notes), attempt, spreads)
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
            return Draws(
                posterior,
                stats,
                convergence,
                remarks + [_ONE_CHAIN] * (settings.chains == 1) + notes,
            )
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
        if settings.target_accept > asked:
            density.depth = USUAL_DEPTH
        notes.append(Note(f"A run for {what} ({convergence.figures}) was {remedy}.", Code.RETRIED))


def _density(model: Any, start: Mapping[str, Any], backend: str) -> tuple[_Backend, list[str]]:
    """The backend, and a note if it is not the one that was asked for."""
    if backend != "tape":
        return (NutpieDensity if backend == "nutpie" else PyMCDensity)(model, start), []
    try:
        return Density(model, start), []
    except Exception as error:  # a model that is itself at fault fails again on the other route
        reason = str(error) if isinstance(error, NotImplementedError) else repr(error)
    note = f"The tape was not used, as {reason}. nutpie compiled the model, which starts slower."
    return NutpieDensity(model, start), [note]


def _chains(
    density: _Backend, settings: Sampler, seed: int, what: str, spreads: Collection[str]
) -> tuple[np.ndarray, xr.Dataset]:
    def start(seed: int) -> np.ndarray:
        jitter = np.random.default_rng(seed).uniform(-1, 1, len(density.centre))
        point = density.centre + density.spread * jitter
        return density.climbed(point, spreads) if spreads and not density.whitened else point

    with task(f"Sampling {what}", settings.chains * (settings.draws + settings.tune)) as update:
        chains = density.draw(settings, seed, start, update)
    coords = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    points = chains.pop("point")
    return points, xr.Dataset({name: (("chain", "draw"), v) for name, v in chains.items()}, coords)
