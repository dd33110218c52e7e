"""Our priors and data as parts of a PyMC model."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise

from bayesmort.inference.priors import FromPyMC, Prior


def data(values: Any, dtype: type = float) -> Any:
    return pt.as_tensor_variable(np.array(values, dtype, order="C"))


def performed(node: Any, inputs: list[Any]) -> list[Any]:
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    if isinstance(node.op, Elemwise) and node.outputs[0].dtype.startswith("float"):
        # Left as integers, NumPy would make the reciprocal of 3 a zero.
        inputs = [np.asarray(x, float) if np.asarray(x).dtype.kind == "i" else x for x in inputs]
    with np.errstate(all="ignore"):  # branches that are not taken
        node.op.perform(node, inputs, outputs)
    return [cell[0] for cell in outputs]


def evaluated(variable: Any, given: Mapping[Any, np.ndarray] | None = None) -> np.ndarray:
    """A small graph's value, node by node: `eval` would first rewrite or compile it."""
    known = dict(given or {})

    def value(each: Any) -> Any:
        if each in known:
            return known[each]
        return each.data if isinstance(each, Constant) else each.get_value()

    for node in toposort([variable], blockers=list(known)):
        known.update(zip(node.outputs, performed(node, [*map(value, node.inputs)]), strict=True))
    return np.asarray(value(variable), float)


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
        from bayesmort.inference.sampler.distributions import unregistered

        variable = unregistered(first.as_table(), shape)
        return pm.modelcontext(None).register_rv(variable, name, dims=dims_of(labels or {}))
    numbers = {
        key: data(value if isinstance(priors, Prior) else [getattr(p, key) for p in priors])
        for key, value in asdict(first).items()
    }
    return getattr(pm, type(first).__name__)(
        name, **numbers, shape=shape, dims=dims_of(labels or {})
    )
