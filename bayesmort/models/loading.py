"""Opening a saved fit, which takes the registry of models."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from bayesmort.errors import InputError, NotReproducedWarning
from bayesmort.inference.fit import Fit, restored_fit
from bayesmort.inference.saved_fit import agrees, kept_parts
from bayesmort.models.average import AverageFit
from bayesmort.models.registry import model_from_table
from bayesmort.notes import Code, Note, coded
from bayesmort.storage.netcdf import FIT, read_result


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Open what `fit.save` wrote, given its file or the folder of a run. Nothing is sampled."""
    return _restored(*read_result(Path(path), FIT), path)


def _restored(groups: Mapping[str, xr.Dataset], described: Mapping[str, Any], path: Any) -> Fit:
    model = model_from_table(described["specification"])
    if type(model).__name__ != described["class"]:
        raise InputError(
            f"{path} is a fit of {described['class']}, which is not one of bayesmort's models. "
            "Pickle such a fit instead."
        )
    notes, saver = tuple(described["notes"]), described["versions"]["bayesmort"]
    own = model, groups["data"], described["seed"], notes, described["failures"]
    if "members" in described:
        members = {}
        for i, name in enumerate(weights := described["weights"]):
            theirs = {
                k.removeprefix(f"member{i}/"): v for k, v in groups.items() if f"member{i}/" in k
            }
            members[name] = _restored(theirs, described["members"][i], path)
        changed = [n for fit in members.values() for n in coded(fit.notes, Code.NOT_REPRODUCED)]
        return AverageFit(*own[:3], (*notes, *changed[:1]), own[4], {}, members, weights)
    kept, witnesses = kept_parts(groups, described["parts"])
    fit = restored_fit(*own, kept)
    if all(map(agrees, fit._parts.values(), witnesses)):
        return fit
    note = Note(
        f"This installation does NOT REPRODUCE the trajectories of the one that saved the fit "
        f"(bayesmort {saver}). If the model has changed, its draws may not suit it: fit again.",
        Code.NOT_REPRODUCED,
    )
    warnings.warn(note, NotReproducedWarning, stacklevel=3)
    return replace(fit, notes=(*notes, note))
