"""NUTS on the chosen backend, repeated for longer if it has not converged."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.diagnostics.convergence import assess
from bayesmort.errors import InputError
from bayesmort.inference.sampler import whitening
from bayesmort.inference.sampler.standard import NutpieDensity, PyMCDensity
from bayesmort.inference.settings import USUAL_DEPTH, Draws, Run, Sampler
from bayesmort.notes import Code, Note
from bayesmort.runtime.progress import task

_ONE_CHAIN = "With one chain, R-hat compares only its own parts, and cannot reveal a second mode."


def sample_until_converged(run: Run, settings: Sampler, seed: int) -> Draws:
    notes: list[str] = []
    what = run.what
    with task(f"Preparing {what}"):
        density, remarks = _density(run, settings)
        if not np.isfinite(density(density.centre)[0]):
            raise InputError(
                f"The priors of {what} rule these data out where the sampler starts. Widen them."
            )
        if run.whiten:
            whitening.whiten(density)
    density.depth, asked = run.depth, settings.target_accept
    earlier: tuple[np.ndarray, xr.Dataset] | None = None
    while True:
        attempt = f"{what}, attempt {len(notes) + 1}" if notes else what
        points, stats = _chains(density, settings, seed + len(notes), attempt, run.spreads)
        if earlier:
            points = np.concatenate([earlier[0], points], axis=1)
            stats = xr.concat([earlier[1], stats], "draw").assign_coords(
                draw=np.arange(points.shape[1])
            )
        posterior = run.label(density.constrained(points)).assign_coords(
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


def _density(run: Run, settings: Sampler) -> tuple[Any, list[str]]:
    """The fastest form that is allowed and works, and a note on each that did not work."""
    if not settings.accelerate:
        return _standard(run.build(), run, settings), []
    notes: list[str] = []
    if run.accelerated:
        try:
            density, remarks = _on_backend(run.accelerated(), run, settings)
            density(density.centre)  # numba compiles a kernel at its first call
            return density, remarks
        except InputError:
            raise
        except Exception as error:  # a model that is itself at fault fails again in its plain form
            notes.append(
                f"The accelerated form of {run.what} could not be used ({_reason(error)}). "
                "The plain model was sampled, which has the same posterior and is slower."
            )
    density, remarks = _on_backend(run.build(), run, settings)
    return density, notes + remarks


def _on_backend(model: Any, run: Run, settings: Sampler) -> tuple[Any, list[str]]:
    """The model on the chosen backend, or else on nutpie's compiler with a note."""
    if settings.backend != "tape":
        return _standard(model, run, settings), []
    try:
        from bayesmort.inference.accelerators.tape.density import Density

        density = Density(model, run.start)
        density(density.centre)
        return density, []
    except Exception as error:
        reason = _reason(error)
    note = f"The tape was not used, as {reason}. nutpie compiled the model, which starts slower."
    return _standard(model, run, settings), [note]


def _standard(model: Any, run: Run, settings: Sampler) -> Any:
    return (PyMCDensity if settings.backend == "pymc" else NutpieDensity)(model, run.start)


def _reason(error: Exception) -> str:
    """The first line of an error, since numba's run to pages."""
    line = str(error).strip().partition("\n")[0]
    return line if isinstance(error, NotImplementedError) else f"{type(error).__name__}: {line}"


def _chains(
    density: Any, settings: Sampler, seed: int, what: str, spreads: Collection[str]
) -> tuple[np.ndarray, xr.Dataset]:
    def start(seed: int) -> np.ndarray:
        jitter = np.random.default_rng(seed).uniform(-1, 1, len(density.centre))
        point = density.centre + density.spread * jitter
        return (
            density.gradient_ascent(point, spreads) if spreads and not density.whitened else point
        )

    with task(f"Sampling {what}", settings.chains * (settings.draws + settings.tune)) as update:
        chains = density.draw(settings, seed, start, update)
    coords = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    points = chains.pop("point")
    return points, xr.Dataset({name: (("chain", "draw"), v) for name, v in chains.items()}, coords)
