"""Evaluates a recorded calculation, and its gradient by the chain rule in reverse.

A program is a list of instructions (operation, first register written, first operand, count).
Element i of an instruction reads the registers `left[first operand + i]` and `right[...]`, and
writes register `first + i`; only SUM writes elsewhere, adding `left` into `right`.
"""

import math

import numpy as np

from bayesmort.inference.kernels import compiled

ADD, SUB, MUL, DIV, POW, SUM, COPY, KEEP_IF, GREATER, AT_LEAST, EQUAL = range(11)
EXP, LOG, LOG1P, SQRT, SIGMOID, SOFTPLUS, GAMMALN, ERFC = range(11, 19)


@compiled
def _digamma(x: float) -> float:
    total = 0.0
    while 0 < x < 10:
        total, x = total - 1 / x, x + 1
    r = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@compiled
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


@compiled
def _slope(op: int, a: float, b: float, value: float) -> float:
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


@compiled
def forward(program: np.ndarray, left: np.ndarray, right: np.ndarray, v: np.ndarray) -> None:
    """Fill the registers `v`, which hold the point and the constants."""
    for row in range(len(program)):
        op, first, at, count = program[row, 0], program[row, 1], program[row, 2], program[row, 3]
        a, b, out = left[at : at + count], right[at : at + count], v[first : first + count]
        if op == ADD:
            for i in range(count):
                out[i] = v[a[i]] + v[b[i]]
        elif op == SUB:
            for i in range(count):
                out[i] = v[a[i]] - v[b[i]]
        elif op == MUL:
            for i in range(count):
                out[i] = v[a[i]] * v[b[i]]
        elif op == DIV:
            for i in range(count):
                out[i] = v[a[i]] / v[b[i]]
        elif op == COPY:
            for i in range(count):
                out[i] = v[a[i]]
        elif op == SUM:
            total = 0.0
            for i in range(count):  # the terms of each sum stand together
                total += v[a[i]]
                if i == count - 1 or b[i + 1] != b[i]:
                    v[b[i]], total = total, 0.0
        else:
            for i in range(count):
                out[i] = _value(op, v[a[i]], v[b[i]])


@compiled
def backward(
    program: np.ndarray, left: np.ndarray, right: np.ndarray, v: np.ndarray, g: np.ndarray
) -> None:
    """Carry the derivatives seeded in `g` back to the point.

    A derivative of zero is passed over, so that a branch not taken cannot spread its NaN.
    """
    for row in range(len(program) - 1, -1, -1):
        op, first, at, count = program[row, 0], program[row, 1], program[row, 2], program[row, 3]
        a, b, out, d = (
            left[at : at + count],
            right[at : at + count],
            v[first : first + count],
            g[first : first + count],
        )
        if op in (ADD, SUB):
            sign = 1.0 if op == ADD else -1.0
            for i in range(count):
                g[a[i]] += d[i]
                g[b[i]] += sign * d[i]
        elif op == MUL:
            for i in range(count):
                if d[i]:
                    g[a[i]] += d[i] * v[b[i]]
                    g[b[i]] += d[i] * v[a[i]]
        elif op == DIV:
            for i in range(count):
                if d[i]:
                    g[a[i]] += d[i] / v[b[i]]
                    g[b[i]] -= d[i] / v[b[i]] * out[i]
        elif op == COPY:
            for i in range(count):
                g[a[i]] += d[i]
        elif op == SUM:
            for i in range(count):
                g[a[i]] += g[b[i]]
        else:
            for i in range(count):
                if d[i]:
                    g[a[i]] += d[i] * _slope(op, v[a[i]], v[b[i]], out[i])
