"""A new fit of the world's parameters to bundled data, for when no shipped fit will do."""

import contextlib
import hashlib
import inspect
import logging
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import ConvergenceWarning, InputError
from bayesmort.models.hierarchy.borrowing import cut_to_the_world, earlier_result
from bayesmort.projection import Projection, load
from bayesmort.projection.ensemble import versions

_log = logging.getLogger(__name__)


def refitted(model: Any, world: xr.Dataset, reason: str) -> tuple[Projection, str]:
    """`model` fitted to `world`, now or by an earlier call, and a note that says so and why.

    The refit's own notes and warnings are about other countries, and are left out. Its verdict is
    kept, under its own name, since every borrower's intervals depend on it.
    """
    what = (
        f"the bundled UN estimates of {world.sizes['population']} countries through "
        f"{world['year'][-1].item()}, because {reason}"
    )
    path = _cache_path(model, world)
    try:
        result = load(path)
    except InputError:
        _log.warning("Refitting the world hierarchy to %s. This can take some minutes, once.", what)
        result = world_only(model, world)
        with contextlib.suppress(OSError, InputError):  # an unwritable cache only costs time
            result.save(path, force=True)
    verdict = result.convergence.of("the refit of the world")
    return replace(result, convergence=verdict), f"The world hierarchy was refitted to {what}."


def world_only(model: Any, world: xr.Dataset) -> Projection:
    """A fit, cut down to what a borrower needs. The fixed seed makes it repeatable."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the result holds the verdict
        fit = model.fit(world, seed=0)
        return cut_to_the_world(earlier_result(fit, model.kind, model.variant))


def _cache_path(model: Any, world: xr.Dataset) -> Path:
    """The name changes with the specification, the data, the libraries and the model's source."""
    digest = hashlib.sha256(repr((model._specification(), versions())).encode())
    for values in (world["year"], *world.values()):
        digest.update(np.ascontiguousarray(values))
    ours = next(each for each in type(model).__mro__ if each.__module__.startswith("bayesmort."))
    for source in sorted(Path(inspect.getfile(ours)).parent.glob("*.py")):
        digest.update(source.read_bytes())
    caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("BAYESMORT_CACHE") or caches / "bayesmort")
    return folder / f"world-{digest.hexdigest()[:20]}.nc"
