"""Our priors, data and compiled likelihoods as parts of a PyMC model."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.graph.traversal import toposort
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.link.utils import compile_function_src
from pytensor.tensor.elemwise import Elemwise

from bayesmort.inference.kernels import Likelihood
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


def _dims(labels: Mapping[str, Any]) -> tuple[str, ...] | None:
    for dim, values in labels.items():
        pm.modelcontext(None).add_coord(dim, np.asarray(values).tolist())
    return tuple(labels) or None


def named(name: str, values: Any, labels: Mapping[str, Any]) -> Any:
    """Show a parameter under its printed name to whoever samples the model themselves."""
    return pm.Deterministic(name, values, dims=_dims(labels))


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
        return pm.modelcontext(None).register_rv(variable, name, dims=_dims(labels or {}))
    numbers = {
        key: data(value if isinstance(priors, Prior) else [getattr(p, key) for p in priors])
        for key, value in asdict(first).items()
    }
    return getattr(pm, type(first).__name__)(name, **numbers, shape=shape, dims=_dims(labels or {}))


class Kernel(Op):
    """A log likelihood that also returns its gradient in its first `parameters` inputs."""

    __props__ = ("likelihood", "parameters")

    def __init__(self, likelihood: Likelihood, parameters: int) -> None:
        self.likelihood, self.parameters = likelihood, parameters

    def make_node(self, *inputs: Any) -> Any:
        tensors = [pt.as_tensor_variable(each) for each in inputs]
        return Apply(
            self, tensors, [pt.dscalar(), *(each.type() for each in tensors[: self.parameters])]
        )

    def perform(self, node: Any, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        found = self.likelihood.function(*(np.array(each, order="C") for each in inputs))
        for output, value in zip(outputs, found, strict=True):
            output[0] = np.asarray(value)

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        fixed = [pytensor.gradient.disconnected_type() for _ in inputs[self.parameters :]]
        return [cotangents[0] * gradient for gradient in outputs[1:]] + fixed

    if not hasattr(Op, "pullback"):
        L_op = pullback  # its name before PyTensor 3

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[i < self.parameters] + [False] * self.parameters for i in range(len(node.inputs))]


@numba_funcify.register(Kernel)
def _in_numba(op: Kernel, node: Any, **_: Any) -> Any:
    """Lets PyTensor's numba backend call the kernel without going through Python."""
    names = [f"x{i}" for i in range(len(node.inputs))]
    # Copies are contiguous and writable, which is what the kernel was compiled for.
    source = (
        f"def kernel({', '.join(names)}):\n"
        f"    found = function({', '.join(f'{name}.copy()' for name in names)})\n"
        "    return (np.asarray(found[0]),) + found[1:]\n"
    )
    scope = {"function": op.likelihood.function, "np": np}
    return numba.njit(fastmath=False)(compile_function_src(source, "kernel", scope))


def kernel_potential(
    name: str, likelihood: Likelihood, parameters: Sequence[Any], fixed: Sequence[np.ndarray]
) -> None:
    """Add a compiled log likelihood to the current model."""
    pm.Potential(name, Kernel(likelihood, len(parameters))(*parameters, *fixed)[0])
