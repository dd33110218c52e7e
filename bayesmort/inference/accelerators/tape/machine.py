"""Evaluates a recorded calculation, and its gradient by the chain rule in reverse.

A program is a list of instructions (operation, first register written, count, a, b, a's step, b's
step). Element i of an instruction reads the registers `left[a + i]` and `right[a + i]`, and writes
register `first + i`; only SUM writes elsewhere, adding `left` into `right`.

An operation plus WIDE works on a set of lanes at a time. It reads from the registers a and b, which
move on by their step: to the next set, or not at all.
"""

import math

import numpy as np

from bayesmort.inference.accelerators.kernels import inlined, inner
from bayesmort.inference.accelerators.kernels.lane_arrays import load, put
from bayesmort.inference.accelerators.kernels.lanes import WIDTH, Lanes, where

ADD, SUB, MUL, DIV, POW, SUM, COPY, KEEP_IF, GREATER, AT_LEAST, EQUAL = range(11)
EXP, LOG, LOG1P, SQRT, SIGMOID, SOFTPLUS, GAMMALN, ERFC = range(11, 19)
WIDE, CAN_BE_WIDE = 32, frozenset(range(19)) - {POW, SUM, SOFTPLUS, GAMMALN, ERFC}


@inner
def _digamma(x: float) -> float:
    total = 0.0
    while 0 < x < 10:
        total, x = total - 1 / x, x + 1
    r = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@inner
def _value(op: int, a: float, b: float) -> float:
    if op == EXP:
        return math.exp(a)
    if op == LOG:
        return math.log(a)
    if op == LOG1P:
        return math.log1p(a)
    if op == SQRT:
        return math.sqrt(a)
    if op == SIGMOID:
        return 1 / (1 + math.exp(-a))
    if op == SOFTPLUS:
        return max(a, 0.0) + math.log1p(math.exp(-abs(a)))
    if op == GAMMALN:
        return math.lgamma(a)
    if op == ERFC:
        return math.erfc(a)
    if op == POW:
        return a**b
    if op == KEEP_IF:
        return a if b else 0.0
    if op == GREATER:
        return 1.0 if a > b else 0.0
    if op == AT_LEAST:
        return 1.0 if a >= b else 0.0
    return 1.0 if a == b else 0.0


@inner
def _gradient(op: int, a: float, b: float, value: float) -> float:
    """The derivative in the first operand."""
    if op == EXP:
        return value
    if op == LOG:
        return 1 / a
    if op == LOG1P:
        return 1 / (1 + a)
    if op == SQRT:
        return 0.5 / value
    if op == SIGMOID:
        return value * (1 - value)
    if op == SOFTPLUS:
        return 1 / (1 + math.exp(-a))
    if op == GAMMALN:
        return _digamma(a)
    if op == ERFC:
        return -2 / math.sqrt(math.pi) * math.exp(-a * a)
    if op == POW:
        return b * a ** (b - 1) if b else 0.0
    return 1.0 if op == KEEP_IF and b else 0.0


@inlined
def _wide_value(op: int, a: Lanes, b: Lanes) -> Lanes:
    if op == MUL:
        return a * b
    if op == ADD:
        return a + b
    if op == SUB:
        return a - b
    if op == DIV:
        return a / b
    if op == COPY:
        return a
    if op == SQRT:
        return math.sqrt(a)
    if op == EXP:
        return math.exp(a)
    if op == SIGMOID:
        return 1.0 / (1.0 + math.exp(-a))
    if op == LOG:
        return math.log(a)
    if op == LOG1P:
        rounded = 1.0 + a
        lost = where(rounded > 0.0, (a - (rounded - 1.0)) / rounded, 0.0)
        return math.log(rounded) + where(a < math.inf, lost, 0.0)
    if op == KEEP_IF:
        return where(b == 0.0, 0.0, a)
    return where(a > b if op == GREATER else a >= b if op == AT_LEAST else a == b, 1.0, 0.0)


@inlined
def _wide_gradient(op: int, a: Lanes, b: Lanes, value: Lanes) -> Lanes:
    if op == EXP:
        return value
    if op == LOG:
        return 1.0 / a
    if op == LOG1P:
        return 1.0 / (1.0 + a)
    if op == SQRT:
        return 0.5 / value
    if op == SIGMOID:
        return value * (1.0 - value)
    return where(b == 0.0, 0.0, 1.0 if op == KEEP_IF else 0.0)


@inlined
def _instruction(program: np.ndarray, row: int) -> tuple[int, ...]:
    p = program
    return p[row, 0], p[row, 1], p[row, 2], p[row, 3], p[row, 4], p[row, 5], p[row, 6]


@inner
def forward(program: np.ndarray, left: np.ndarray, right: np.ndarray, v: np.ndarray) -> None:
    """Fill the registers `v`, which hold the point and the constants."""
    for row in range(len(program)):
        op, first, count, a, b, a_step, b_step = _instruction(program, row)
        if op >= WIDE:
            for i in range(count // WIDTH):
                x, y = load(v, a + i * a_step), load(v, b + i * b_step)
                put(v, first + i * WIDTH, _wide_value(op - WIDE, x, y))
        elif op == ADD:
            for i in range(count):
                v[first + i] = v[left[a + i]] + v[right[a + i]]
        elif op == SUB:
            for i in range(count):
                v[first + i] = v[left[a + i]] - v[right[a + i]]
        elif op == MUL:
            for i in range(count):
                v[first + i] = v[left[a + i]] * v[right[a + i]]
        elif op == DIV:
            for i in range(count):
                v[first + i] = v[left[a + i]] / v[right[a + i]]
        elif op == COPY:
            for i in range(count):
                v[first + i] = v[left[a + i]]
        elif op == SUM:
            total = 0.0
            for i in range(count):  # the terms of each sum stand together
                total += v[left[a + i]]
                if i == count - 1 or right[a + i + 1] != right[a + i]:
                    v[right[a + i]], total = total, 0.0
        else:
            for i in range(count):
                v[first + i] = _value(op, v[left[a + i]], v[right[a + i]])


@inner
def backward(
    program: np.ndarray, left: np.ndarray, right: np.ndarray, v: np.ndarray, g: np.ndarray
) -> None:
    """Carry the derivatives seeded in `g` back to the point.

    A derivative of zero is passed over, so that a branch not taken cannot spread its NaN, and nor
    can the lanes that only fill a set.
    """
    for row in range(len(program) - 1, -1, -1):
        op, first, count, a, b, a_step, b_step = _instruction(program, row)
        if op >= WIDE:
            for i in range(count // WIDTH):
                at, other, out = a + i * a_step, b + i * b_step, first + i * WIDTH
                by_left = by_right = d = load(g, out)
                if op == WIDE + MUL:
                    by_left, by_right = d * load(v, other), d * load(v, at)
                elif op == WIDE + DIV:
                    by_left = d / load(v, other)
                    by_right = -by_left * load(v, out)
                elif op == WIDE + SUB:
                    by_right = -d
                elif op not in (WIDE + ADD, WIDE + COPY):
                    by_left *= _wide_gradient(op - WIDE, load(v, at), load(v, other), load(v, out))
                put(g, at, load(g, at) + where(d == 0.0, 0.0, by_left))
                if op <= WIDE + DIV:
                    put(g, other, load(g, other) + where(d == 0.0, 0.0, by_right))
        elif op in (ADD, SUB):
            sign = 1.0 if op == ADD else -1.0
            for i in range(count):
                g[left[a + i]] += g[first + i]
                g[right[a + i]] += sign * g[first + i]
        elif op == MUL:
            for i in range(count):
                gradient = g[first + i]
                if gradient:
                    g[left[a + i]] += gradient * v[right[a + i]]
                    g[right[a + i]] += gradient * v[left[a + i]]
        elif op == DIV:
            for i in range(count):
                gradient = g[first + i]
                if gradient:
                    g[left[a + i]] += gradient / v[right[a + i]]
                    g[right[a + i]] -= gradient / v[right[a + i]] * v[first + i]
        elif op == COPY:
            for i in range(count):
                g[left[a + i]] += g[first + i]
        elif op == SUM:
            for i in range(count):
                g[left[a + i]] += g[right[a + i]]
        else:
            for i in range(count):
                gradient = g[first + i]
                if gradient:
                    own = _gradient(op, v[left[a + i]], v[right[a + i]], v[first + i])
                    g[left[a + i]] += gradient * own
