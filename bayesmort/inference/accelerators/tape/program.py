"""Writes the instructions that `machine` runs, and lays out their registers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayesmort.inference.accelerators.kernels.lanes import WIDTH
from bayesmort.inference.accelerators.tape import machine as m

# An operation and the right operand with which it changes nothing
_NEUTRAL = {m.ADD: 0, m.SUB: 0, m.MUL: 1, m.DIV: 1}
_LEAST_WIDE = 2 * WIDTH


@dataclass(frozen=True)
class Registers:
    """A tensor that depends on the parameters."""

    at: np.ndarray


class _Instruction(NamedTuple):
    """A WIDE one has, of each operand, only its registers' own run or one set of lanes."""

    op: int
    out: np.ndarray
    left: np.ndarray
    right: np.ndarray


@dataclass
class Program:
    """`values` holds the registers' starting values, which are the constants."""

    size: int = 0
    values: list[np.ndarray] = field(default_factory=list)
    _instructions: list[_Instruction] = field(default_factory=list)

    def allocate(self, values: Any) -> Registers:
        values = np.asarray(values, float)
        self.values.append(values.ravel())
        self.size += values.size
        return Registers(np.arange(self.size - values.size, self.size).reshape(values.shape))

    def held(self, tensor: Any) -> np.ndarray:
        return (tensor if isinstance(tensor, Registers) else self.allocate(tensor)).at

    def emit(self, op: int, left: Any, right: Any = None) -> Registers:
        if op in (m.ADD, m.MUL) and not isinstance(left, Registers):
            left, right = right, left
        if op in _NEUTRAL and not isinstance(right, Registers) and np.all(right == _NEUTRAL[op]):
            return Registers(np.broadcast_arrays(self.held(left), right)[0])
        a = self.held(left)
        a, b = np.broadcast_arrays(a, a if right is None else self.held(right))
        operands = [a.ravel(), b.ravel()]
        if op in m.CAN_BE_WIDE and a.size >= _LEAST_WIDE and all(map(_in_line, operands)):
            op, operands = op + m.WIDE, [self._for_lanes(each) for each in operands]
            self._start_a_set()
        result = self.allocate(np.zeros(a.shape))
        if op >= m.WIDE:
            self._start_a_set()
        self._instructions.append(_Instruction(op, result.at.ravel(), *operands))
        return result

    def _start_a_set(self) -> None:
        self.allocate(np.zeros(-self.size % WIDTH))

    def _for_lanes(self, at: np.ndarray) -> np.ndarray:
        if at[0] != at[1]:
            return at
        self._start_a_set()
        return self.emit(m.COPY, Registers(at[:WIDTH])).at

    def total(self, tensor: Registers, axes: Sequence[int] | None) -> Registers:
        axes = range(tensor.at.ndim) if axes is None else axes
        terms = np.moveaxis(tensor.at, axes, range(-len(axes), 0))
        result = self.allocate(np.zeros(terms.shape[: terms.ndim - len(axes)]))
        sums = np.broadcast_to(result.at.reshape(result.at.shape + (1,) * len(axes)), terms.shape)
        self._instructions.append(
            _Instruction(m.SUM, result.at.ravel(), terms.ravel(), sums.ravel())
        )
        return result

    def constants(self) -> tuple[np.ndarray, np.ndarray]:
        """The registers that no instruction writes, and their values."""
        written = np.zeros(self.size, bool)
        for op, out, _, right in self._instructions:
            written[right if op == m.SUM else out] = True  # a sum of nothing stays 0
        return np.flatnonzero(~written).astype(np.uint32), np.concatenate(self.values)[~written]

    def assembled(self, results: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The machine's program, `left` and `right`, without what the `results` do not need."""
        needed = np.zeros(self.size, bool)
        needed[np.concatenate([each.ravel() for each in results])] = True
        rows, operands, at = [], [], 0
        for op, out, left, right in reversed(self._instructions):
            if not needed[out].any():
                continue
            needed[left] = needed[right] = True
            if op >= m.WIDE:
                steps = [WIDTH * (len(each) > WIDTH) for each in (left, right)]
                rows.append([op, out[0], len(out) + -len(out) % WIDTH, left[0], right[0], *steps])
            else:
                rows.append([op, out[0], len(left), at, 0, 0, 0])
                operands.append(np.stack([left, right]))
                at += len(left)
        return [np.array(each, np.uint32) for each in (rows[::-1], *np.hstack(operands))]


def _in_line(at: np.ndarray) -> bool:
    """Whether these are adjoining registers in order, or all the same one."""
    return np.unique(np.diff(at)).tolist() in ([0], [1])
