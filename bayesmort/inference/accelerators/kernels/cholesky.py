"""Cholesky's root of a banded matrix, and what follows from it. Cells are floats or `lanes`.

Of each row, only the cells from `start[row]` to the diagonal are touched.
"""

import math
from typing import Any

import numpy as np

from bayesmort.inference.accelerators.kernels import inlined, inner
from bayesmort.inference.accelerators.kernels.lane_arrays import empty
from bayesmort.inference.accelerators.kernels.lanes import fused

# Indices without a sign spare every access the test for counting from the end.
U = np.uint64


@inner
def factor(a: np.ndarray, start: np.ndarray) -> Any:
    """The root in place, with reciprocals on its diagonal. Returns the log determinant, which is
    not finite unless the matrix is positive definite."""
    log_root, product = 0.0, 1.0
    for row in range(len(start)):
        first, pivot = max(start[row], 0), a[row, row]
        for column in range(first, row):
            total = a[row, column]
            for k in range(first, column):
                total -= a[row, k] * a[column, k]
            a[row, column] = total = total * a[column, column]
            pivot -= total * total
        a[row, row] = 1.0 / math.sqrt(pivot)
        product *= a[row, row]
        if row % 16 == 15 or row == len(start) - 1:  # a logarithm costs as much as a row
            log_root, product = log_root - math.log(product), 1.0
    return 2.0 * log_root


@inner
def solve(root: np.ndarray, start: np.ndarray, b: np.ndarray) -> np.ndarray:
    x = empty(b[0], b.shape)
    for row in range(len(start)):
        total = b[row]
        for k in range(max(start[row], 0), row):
            total -= root[row, k] * x[k]
        x[row] = total * root[row, row]
    for row in range(len(start) - 1, -1, -1):
        x[row] = total = x[row] * root[row, row]
        for k in range(max(start[row], 0), row):
            x[k] -= root[row, k] * total
    return x


@inner
def dot(a: np.ndarray, b: np.ndarray) -> Any:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def normal_gradient(
    out: np.ndarray, root: np.ndarray, start: np.ndarray, solved: np.ndarray
) -> None:
    """The gradient of a normal log density in its covariance: `factor`, run backwards.

    `out` comes with the gradient of any further term in the root, or with zeros.
    """
    for row in range(len(start) - 1, -1, -1):
        first, pivot = max(start[row], 0), (out[row, row] - root[row, row]) * root[row, row]
        out[row, row] = (pivot + solved[row] * solved[row]) * 0.5
        for column in range(row - 1, first - 1, -1):
            cell = (out[row, column] - pivot * root[row, column]) * root[column, column]
            out[column, column] -= cell * root[row, column]
            for k in range(first, column):
                out[row, k] -= cell * root[column, k]
                out[column, k] -= cell * root[row, k]
            out[row, column] = cell + solved[row] * solved[column]


@inlined
def _end(start: np.ndarray, column: int) -> int:
    """The first row whose band does not reach back to this column."""
    row = column + 1
    while row < len(start) and start[row] <= column:
        row += 1
    return row


@inner
def _subtract_rows(
    a: np.ndarray, row: int, column: int, weights: np.ndarray, first: int, last: int
) -> None:
    """a[row] -= weights[first:last] @ a[first:last], from `column` on. Four columns go together,
    since each sum must wait for its last term."""
    i, n, above = U(row), U(a.shape[1]), range(U(first), U(last))
    rest = n - (n - U(column)) % U(4)
    for j in range(U(column), rest, U(4)):
        k, l, m = j + U(1), j + U(2), j + U(3)
        p, q, r, s = a[i, j], a[i, k], a[i, l], a[i, m]
        for h in above:
            w = -weights[h]
            p, q = fused(w, a[h, j], p), fused(w, a[h, k], q)
            r, s = fused(w, a[h, l], r), fused(w, a[h, m], s)
        a[i, j], a[i, k], a[i, l], a[i, m] = p, q, r, s
    for j in range(rest, n):
        p = a[i, j]
        for h in above:
            p -= weights[h] * a[h, j]
        a[i, j] = p


@inner
def _products(out: np.ndarray, weights: np.ndarray, row: int, a: np.ndarray, last: int) -> None:
    """out[k] = weights[row] @ a[k] from the column `row` on, for k from `row` up to `last`."""
    i, end = U(row), U(last - 1)
    for k in range(i, U(last), U(4)):
        l, m, n = min(k + U(1), end), min(k + U(2), end), min(k + U(3), end)
        p = q = r = s = 0.0
        for j in range(i, U(a.shape[1])):
            w = weights[i, j]
            p, q = fused(w, a[k, j], p), fused(w, a[l, j], q)
            r, s = fused(w, a[m, j], r), fused(w, a[n, j], s)
        out[k], out[l], out[m], out[n] = p, q, r, s


@inner
def invert(out: np.ndarray, root: np.ndarray, start: np.ndarray) -> None:
    """The inverse's upper triangle, and its lower band (Takahashi, Fagan and Chin 1973)."""
    n, weights = len(start), empty(root[0, 0], start.shape)
    for back in range(n):
        i = max(n - 1 - back, 0)
        end, diagonal = _end(start, i), root[i, i] * root[i, i]
        for k in range(i + 1, end):
            weights[k] = root[k, i] * root[i, i]
        for j in range(i + 1, n):
            out[i, j] = 0.0
        _subtract_rows(out, i, i + 1, weights, i + 1, end)
        for k in range(i + 1, end):
            out[k, i] = out[i, k]
            diagonal -= weights[k] * out[i, k]
        out[i, i] = diagonal


@inner
def invert_back(
    gradient: np.ndarray,
    inverse: np.ndarray,
    root: np.ndarray,
    start: np.ndarray,
    d_root: np.ndarray,
) -> None:
    """The gradient in the root, from that in the inverse's upper triangle, which is used up."""
    n, weights = len(start), empty(root[0, 0], start.shape)
    for i in range(n):
        end, first = _end(start, i), max(start[i], 0)
        for k in range(first, i):
            weights[k] = root[i, k] * root[k, k]
        _subtract_rows(gradient, i, i, weights, first, i)
        for k in range(first, i + 1):
            weights[k] = root[k, k] * gradient[k, i]
        for j in range(i + 1, end):
            total = gradient[i, j]
            for k in range(max(start[j], 0), i + 1):
                total -= root[j, k] * weights[k]
            gradient[i, j] = total
        own = weights[i] * root[i, i]
        _products(weights, gradient, i, inverse, end)
        weights[i] += own
        for k in range(i, end):
            d_root[k, i] = -root[i, i] * weights[k]
