"""Records a PyTensor graph as a program for `machine`.

Compiling each model to machine code would take far longer than sampling it. Our graphs are small,
with the heavy work in kernels, so they are recorded instead: each tensor that depends on the
parameters is an array of register numbers, which operations that only move data rearrange, and
everything else is computed once, here.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from bayesmort.inference.accelerators.tape import machine as m
from bayesmort.inference.accelerators.tape.program import Program, Registers
from bayesmort.inference.sampler.evaluation import performed

_UNARY = {"Exp": m.EXP, "Log": m.LOG, "Log1p": m.LOG1P, "Sqrt": m.SQRT, "Sigmoid": m.SIGMOID}
_UNARY |= {"Softplus": m.SOFTPLUS, "GammaLn": m.GAMMALN, "Erfc": m.ERFC}
_FOLDED = {"Add": m.ADD, "Sub": m.SUB, "Mul": m.MUL, "TrueDiv": m.DIV, "AND": m.MUL}
_FOLDED |= {"GT": m.GREATER, "GE": m.AT_LEAST, "EQ": m.EQUAL}
# A parameter's range is kept by its transform, so PyMC's checks of it are passed over.
_UNCHANGED = {"CheckParameterValue", "CheckAndRaise", "Assert", "SpecifyShape", "ViewOp"}
_UNCHANGED |= {"Identity", "Cast", "TensorFromScalar", "ScalarFromTensor", "TransformedValue"}
# Operations that only move data, and which of their inputs are the data.
_MOVES = dict.fromkeys(
    ["DimShuffle", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Reshape", "Alloc"],
    slice(1),
)
_MOVES |= {"MakeVector": slice(None), "Join": slice(None)}


class Tape(Program):
    def record(
        self,
        outputs: Sequence[Any],
        known: dict[Any, Any],
        special: Callable[[Any, list[Any]], list[Any] | None],
    ) -> list[Any]:
        """Each output as an array or as registers. `special` may take over any node."""

        def value(variable: Any) -> Any:
            return variable.data if isinstance(variable, Constant) else known[variable]

        for node in toposort(outputs, blockers=list(known)):
            inputs = [value(variable) for variable in node.inputs]
            known.update(
                zip(node.outputs, special(node, inputs) or self._node(node, inputs), strict=True)
            )
        return [value(variable) for variable in outputs]

    def _node(self, node: Any, inputs: list[Any]) -> list[Any]:
        scalar_op = (
            getattr(node.op, "scalar_op", None) if type(node.op).__name__ == "Elemwise" else None
        )
        name = type(scalar_op or node.op).__name__
        if name == "Cast" and isinstance(inputs[0], Registers):
            before, after = (np.dtype(each.dtype).kind for each in (*node.inputs, *node.outputs))
            if after not in ("f", before) and before != "b":
                raise NotImplementedError("it does not know PyTensor's rounding by Cast")
        if name in _UNCHANGED and (name != "Cast" or isinstance(inputs[0], Registers)):
            return inputs[:1]
        if name in ("Shape", "Shape_i") and isinstance(inputs[0], Registers):
            inputs = [inputs[0].at.astype(float)]
        if not any(isinstance(each, Registers) for each in inputs):
            return performed(node, inputs)
        if scalar_op:
            return [self._elementwise(name, *inputs)]
        if name == "Sum":
            return [self.total(inputs[0], node.op.axis)]
        if name == "All":
            failures = self.total(self.emit(m.SUB, 1.0, inputs[0]), node.op.axis)
            return [self.emit(m.EQUAL, failures, 0.0)]
        if name not in _MOVES:
            raise NotImplementedError(f"it does not know PyTensor's {name}")
        moved = range(len(inputs))[_MOVES[name]]
        is_data = [
            i in moved and node.inputs[i].dtype == node.outputs[0].dtype for i in range(len(inputs))
        ]
        if any(isinstance(x, Registers) > data for x, data in zip(inputs, is_data, strict=True)):
            raise NotImplementedError(f"it does not know PyTensor's {name} by a parameter")
        given = [
            self.held(x).astype(float) if data else x
            for x, data in zip(inputs, is_data, strict=True)
        ]
        # Register numbers must not be cast to the type of the values, which may be truth values.
        found = [np.array(given)] if name == "MakeVector" else performed(node, given)
        if any(np.asarray(each).dtype.itemsize < 4 for each in found):
            raise NotImplementedError(f"it does not know PyTensor's {name} of truth values")
        return [Registers(np.asarray(each).astype(int)) for each in found]

    def _elementwise(self, name: str, *x: Any) -> Any:
        if name in _UNARY:
            return self.emit(_UNARY[name], x[0])
        if name in _FOLDED:
            return reduce(lambda a, b: self.emit(_FOLDED[name], a, b), x)
        if name in ("LT", "LE"):
            return self._elementwise(name.replace("L", "G"), *x[::-1])
        if name == "OR":
            return self.emit(m.GREATER, self._elementwise("Add", *x), 0.0)
        if name == "Neg":
            return self.emit(m.SUB, 0.0, x[0])
        if name == "Abs":
            sign = self.emit(
                m.SUB, self.emit(m.GREATER, x[0], 0.0), self.emit(m.GREATER, 0.0, x[0])
            )
            return self.emit(m.MUL, x[0], sign)
        if name == "Reciprocal":
            return self.emit(m.DIV, 1.0, x[0])
        if name == "Pow" and isinstance(x[1], Registers):
            return self.emit(m.EXP, self.emit(m.MUL, x[1], self.emit(m.LOG, x[0])))
        if name == "Sqr" or (name == "Pow" and np.size(x[1]) == 1 and np.all(x[1] == 2)):
            return self.emit(m.MUL, x[0], x[0])
        if name == "Pow":
            return self.emit(m.POW, *x)
        if name == "Second":
            shape = np.broadcast_shapes(*(np.shape(getattr(each, "at", each)) for each in x))
            spread = np.broadcast_to(getattr(x[1], "at", x[1]), shape)
            return Registers(spread) if isinstance(x[1], Registers) else spread
        if name == "Switch" and not isinstance(x[0], Registers):
            return Registers(np.where(x[0], self.held(x[1]), self.held(x[2])))
        if name == "Switch":
            otherwise = self.emit(m.KEEP_IF, x[2], self.emit(m.EQUAL, x[0], 0.0))
            return self.emit(m.ADD, self.emit(m.KEEP_IF, x[1], x[0]), otherwise)
        raise NotImplementedError(f"it does not know PyTensor's {name}")
