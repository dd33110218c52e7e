"""The value of a small PyTensor graph, without compiling it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise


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
