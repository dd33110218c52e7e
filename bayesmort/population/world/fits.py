"""Where each component comes from: the user's results, and else fits that are made once."""

import contextlib
import hashlib
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._version import __version__
from bayesmort.errors import ConvergenceWarning, InputError, NotReproducedWarning, listing
from bayesmort.inference.fit import Fit
from bayesmort.inference.model import Model
from bayesmort.kinds import kind_named
from bayesmort.models.loading import load_fit
from bayesmort.models.registry import model_named
from bayesmort.population.simulation import COMPONENTS
from bayesmort.population.world.estimates import Estimates
from bayesmort.projection import Projection
from bayesmort.projection.exchange import opened
from bayesmort.runtime.parallel import Failure, Workers, run_jobs
from bayesmort.storage.netcdf import FIT, RESULT

_DEFAULTS = {"fertility": "default", "mortality": "e0", "migration": "migration"}
# A posterior does not depend on its seed, so the projection's seed need not refit it.
_FIT_SEED = 0

Source = Model | Fit | Projection


def default_model(component: str, shipped: bool, **changes: Any) -> Model:
    changes |= {"hierarchy": "world"} if shipped else {}
    return replace(model_named(_DEFAULTS[component], component), **changes)


def fitted_sources(
    given: Mapping[str, Any],
    estimates: Estimates,
    folder: Path | None,
    workers: Workers,
    sampler: Mapping[str, Any],
) -> tuple[dict[str, list[Fit | Projection]], list[str]]:
    """Each component's sources, of which later ones prevail, and notes on them."""
    sources: dict[str, list[Any]] = {}
    for component in COMPONENTS:
        each = given.get(component)
        listed = each if isinstance(each, list | tuple) else [] if each is None else [each]
        sources[component] = own = [_opened(each, component) for each in listed]
        covered = {at for each in own for at in positions(each, estimates, component).values()}
        if len(covered) < len(estimates.names):
            model = default_model(component, estimates.shipped)
            own.insert(0, replace(model, sampler=replace(model.sampler, **sampler)))
    models = {
        (component, i): each
        for component, own in sources.items()
        for i, each in enumerate(own)
        if isinstance(each, Model)
    }
    fits, kept = _fits(models, estimates, folder, workers)
    for (component, i), fit in fits.items():
        sources[component][i] = fit
    return sources, [f"Saved fits were used again for {listing(kept)}."] * bool(kept)


def positions(source: Source, estimates: Estimates, component: str) -> dict[int, int]:
    """For each of a source's populations that is one of the countries, which one."""
    if isinstance(source, Model):
        return {i: i for i in range(len(estimates.names))}
    held = source.history if isinstance(source, Fit) else source.trajectories
    names = held["population"].to_numpy().tolist()
    codes = held["code"].to_numpy().tolist() if "code" in held.coords else [None] * len(names)
    found = {}
    for i, (name, code) in enumerate(zip(names, codes, strict=True)):
        with contextlib.suppress(InputError):
            found[i] = estimates.position(name, code)
    if not found:
        raise InputError(
            f"The {component} result is for {listing(names)}, which is not among the countries "
            f"that are projected ({listing(estimates.names)}). Give it a country's name (--name)."
        )
    return found


def _opened(source: Any, component: str) -> Source:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if path.suffix == ".nc" and path.is_file():
            with contextlib.suppress(InputError):
                return _opened(load_fit(path), component)
        elif (path / FIT.file).is_file() and not (path / RESULT.file).is_file():
            return _opened(load_fit(path), component)
        source = opened(path)
    if not isinstance(source, Source):
        raise InputError(
            f"`{component}` must be a model, a fit, a projection or the path of one, not a "
            f"{type(source).__name__}."
        )
    kind = source.model.kind if isinstance(source, Fit) else source.kind
    if kind_named(kind).component != component:
        raise InputError(f"`{component}` was given a {type(source).__name__} of {kind}.")
    return source


def _fits(
    models: Mapping[tuple[str, int], Model],
    estimates: Estimates,
    folder: Path | None,
    workers: Workers,
) -> tuple[dict[tuple[str, int], Fit], list[str]]:
    """The fits, and the components whose fit was found in the folder. Each is saved when done."""
    data = {key: estimates.parts[key[0]] for key in models}
    paths = {
        key: folder / f"{key[0]}-{_identity(model, data[key])}.nc"
        for key, model in models.items()
        # What a result in memory or on disk holds is not in the model's specification.
        if folder and getattr(model, "hierarchy", "auto") in ("auto", "data", "world")
    }
    fits = {}
    for key, path in paths.items():
        # Absent, damaged or of an earlier form of the model: fit it again.
        with contextlib.suppress(InputError, NotReproducedWarning), warnings.catch_warnings():
            warnings.simplefilter("error", NotReproducedWarning)
            fits[key] = load_fit(path)
    kept = [component for component, _ in fits]
    jobs = {
        key: partial(_fit, model, data[key]) for key, model in models.items() if key not in fits
    }
    failures = {}
    for key, result in run_jobs(jobs, workers):
        if isinstance(result, Failure):
            failures[key[0]] = result
            continue
        fits[key] = result
        if key in paths:
            result.save(paths[key], force=True)
    for component, failure in failures.items():
        error = InputError if failure.bad_input else RuntimeError
        raise error(f"The fit of {component} failed: {failure.message}")
    return fits, kept


def _fit(model: Model, data: xr.Dataset) -> Fit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the world's verdict has it
        return model.fit(data, seed=_FIT_SEED)


def _identity(model: Model, data: xr.Dataset) -> str:
    digest = hashlib.sha256(repr((__version__, model._specification())).encode())
    for name in sorted(map(str, data.variables)):
        values = data[name].to_numpy()
        text = values.dtype.kind in "OUT"
        digest.update(repr(values.tolist()).encode() if text else np.ascontiguousarray(values))
    return digest.hexdigest()[:16]
