"""Our priors, data and compiled likelihoods as parts of a PyMC model."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesmort.inference.kernels import Likelihood
from bayesmort.inference.priors import Prior


def data(values: Any, dtype: type = float) -> Any:
    return pt.as_tensor_variable(np.array(values, dtype, order="C"))


def random_variable(name: str, priors: Prior | Sequence[Prior], size: int | None = None) -> Any:
    """A scalar, `size` values with one prior, or a vector with a prior of one family for each."""
    if isinstance(priors, Prior):
        numbers = {key: data(value) for key, value in asdict(priors).items()}
        return getattr(pm, type(priors).__name__)(
            name, **numbers, shape=() if size is None else (size,)
        )
    numbers = {key: data([getattr(prior, key) for prior in priors]) for key in asdict(priors[0])}
    return getattr(pm, type(priors[0]).__name__)(name, **numbers)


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


def kernel_potential(
    name: str, likelihood: Likelihood, parameters: Sequence[Any], fixed: Sequence[np.ndarray]
) -> None:
    """Add a compiled log likelihood to the current model."""
    pm.Potential(name, Kernel(likelihood, len(parameters))(*parameters, *fixed)[0])
