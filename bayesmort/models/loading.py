"""Opening a specification or a saved fit."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from bayesmort.errors import InputError, NotReproducedWarning
from bayesmort.inference.fit import Fit, restored_fit
from bayesmort.inference.model import Model
from bayesmort.inference.saved_fit import agrees, kept_parts
from bayesmort.inference.specification import updated
from bayesmort.kinds import kind_named
from bayesmort.models.average import AverageFit, ModelAverage
from bayesmort.models.registry import COMPOSED, described_model, model_named
from bayesmort.notes import Code, Note, coded
from bayesmort.runtime.toml import read_toml as read_toml
from bayesmort.storage.netcdf import FIT, read_result

_AVERAGE = {"average": ModelAverage}


def model_from_table(table: Mapping[str, Any], kind: str | None = None) -> Model:
    """With a `kind`, the table may leave out the model, or name it by its variant alone."""
    name = table.get("model")
    if kind and "class" not in table and name not in (*_AVERAGE, *COMPOSED):
        return updated(model_named(name, kind), {k: v for k, v in table.items() if k != "model"})
    model = described_model(table, _AVERAGE)
    if kind not in (None, kind_named(model.kind).component):
        raise InputError(f"This '{name}' is a model of {model.kind}, not of {kind}.")
    return model


def read_spec(source: str | os.PathLike[str] | Mapping[str, Any]) -> Model:
    """The model that a TOML file, or a projection's `specification`, describes.

    The class of a model of your own must have been defined or imported first.

    Parameters
    ----------
    source : path or mapping
        The name of the model under `model`, and any of its settings.

    Examples
    --------
    >>> read_spec({"model": "lc", "components": 2}).components
    2
    """
    return model_from_table(source if isinstance(source, Mapping) else read_toml(source))


def load_fit(path: str | os.PathLike[str], models: Sequence[type[Model] | Model] = ()) -> Fit:
    """Open what `fit.save` wrote. Nothing is sampled, and nothing that the file names is imported.

    The fit of a model of your own needs its class, which must have been defined or imported first.

    Parameters
    ----------
    path : path
        The file, or the folder of a run.
    models : sequence of subclasses of Model, or of models
        Your classes, if several have the same name. Pass the model itself if one of its settings,
        such as a function, cannot be held in a file.

    Examples
    --------
    >>> import tempfile, bayesmort as bm
    >>> fit = bm.NoChange().fit(bm.example_data("world_tfr5"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/fit.nc")
    ...     load_fit(folder).model.name
    'no-change'
    """
    given = list(models) if isinstance(models, list | tuple) else [models]
    for each in given:
        if not issubclass(each if isinstance(each, type) else type(each), Model):
            raise InputError(f"`models` takes subclasses of bm.Model, or models, not {each!r}.")
    given += [m for each in given if isinstance(each, ModelAverage) for m in each.models]
    return _restored(*read_result(Path(path), FIT), given)


def _restored(
    groups: Mapping[str, xr.Dataset], described: Mapping[str, Any], given: Sequence[Any]
) -> Fit:
    table = described["specification"]
    model = described_model(table, _AVERAGE, given)
    if type(model).__name__ != described["class"]:  # a subclass, saved by an earlier release
        model = described_model({**table, "class": described["class"]}, _AVERAGE, given)
    if (kind := getattr(model, "kind", None)) != described["kind"]:
        raise InputError(
            f"This is a fit of {described['kind']}, but {described['class']} has the kind {kind!r}."
        )
    notes, saver = tuple(described["notes"]), described["versions"]["bayesmort"]
    own = model, groups["data"], described["seed"], notes, described["failures"]
    if "members" in described:
        members = {}
        for i, name in enumerate(weights := described["weights"]):
            theirs = {
                k.removeprefix(f"member{i}/"): v for k, v in groups.items() if f"member{i}/" in k
            }
            members[name] = _restored(theirs, described["members"][i], given)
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
