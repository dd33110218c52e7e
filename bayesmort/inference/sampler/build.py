"""Our priors and data as parts of a PyMC model."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.inference.priors import FromPyMC, Prior
from bayesmort.inference.sampler.distributions import unregistered


def data(values: Any, dtype: type = float) -> Any:
    return pt.as_tensor_variable(np.array(values, dtype, order="C"))


def dims_of(labels: Mapping[str, Any]) -> tuple[str, ...] | None:
    """Add these coordinates to the current PyMC model, and return their names."""
    for dim, values in labels.items():
        pm.modelcontext(None).add_coord(dim, np.asarray(values).tolist())
    return tuple(labels) or None


def named(name: str, values: Any, labels: Mapping[str, Any]) -> Any:
    """Show a parameter under its printed name to whoever samples the model themselves."""
    return pm.Deterministic(name, values, dims=dims_of(labels))


def random_variable(
    name: str, priors: Prior | Sequence[Prior], labels: Mapping[str, Any] | None = None
) -> Any:
    """One prior, for a scalar or for all `labels`; or a vector with a prior of one family each."""
    first: Any = priors if isinstance(priors, Prior) else priors[0]
    shape = (
        tuple(map(len, (labels or {}).values())) if isinstance(priors, Prior) else (len(priors),)
    )
    if isinstance(first, FromPyMC):
        variable = unregistered(first.as_table(), shape)
        return pm.modelcontext(None).register_rv(variable, name, dims=dims_of(labels or {}))
    numbers = {
        key: data(value if isinstance(priors, Prior) else [getattr(p, key) for p in priors])
        for key, value in asdict(first).items()
    }
    return getattr(pm, type(first).__name__)(
        name, **numbers, shape=shape, dims=dims_of(labels or {})
    )
