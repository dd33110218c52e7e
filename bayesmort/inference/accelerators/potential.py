"""A compiled log likelihood as a part of a PyMC model."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.link.utils import compile_function_src

from bayesmort.inference.accelerators.kernels import Likelihood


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
