"""Opening a saved fit, which takes the registry of models."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

from bayesmort.errors import InputError
from bayesmort.inference.fit import Fit, restored_fit
from bayesmort.inference.saved_fit import agrees, read_fit
from bayesmort.models.registry import model_from_table


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Open what `fit.save` wrote, given its file or the folder of a run. Nothing is sampled."""
    described, data, kept, witnesses = read_fit(Path(path))
    model = model_from_table(described["specification"])
    if type(model).__name__ != described["class"]:
        raise InputError(
            f"{path} is a fit of {described['class']}, which is not one of bayesmort's models. "
            "Pickle such a fit instead."
        )
    notes, saver = tuple(described["notes"]), described["versions"]["bayesmort"]
    fit = restored_fit(model, data, described["seed"], notes, described["failures"], kept)
    if all(map(agrees, fit._parts.values(), witnesses)):
        return fit
    note = (
        f"This installation does NOT REPRODUCE the trajectories of the one that saved the fit "
        f"(bayesmort {saver}). If the model has changed, its draws may not suit it: fit again."
    )
    warnings.warn(note, stacklevel=2)
    return replace(fit, notes=(*notes, note))
