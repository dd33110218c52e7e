"""Symmetric matrices of about a hundred rows, for which a call into LAPACK is the slow way.

They are padded to a multiple of TILE rows, of which the first `size` count.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesmort.inference.accelerators.kernels import inner
from bayesmort.inference.accelerators.kernels.lanes import in_every_lane

TILE = 16
_VECTOR = ir.VectorType(ir.DoubleType(), TILE)


def _subtract(builder: Any, total: Any, number: Any, vector: Any) -> None:
    term = builder.fmul(in_every_lane(builder, number, _VECTOR), vector, flags=["contract"])
    builder.store(builder.fsub(builder.load(total), term, flags=["contract"]), total)


@intrinsic
def _subtract_tile(
    _context: Any, out: Any, left: Any, right: Any, row: Any, column: Any, depth: Any
) -> Any:
    """out -= left[:depth].T @ right[:depth], on the 4 by TILE tile at (row, column).

    Written as vector instructions, since the compiler will not keep a tile in registers unasked.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> None:
        first, start = args[3], args[4]
        arrays = [
            context.make_array(kind)(context, builder, x)
            for kind, x in zip(signature.args[:3], args[:3], strict=True)
        ]
        width = builder.extract_value(arrays[0].shape, 1)

        def cell(which: int, i: Any, j: Any) -> Any:
            return builder.gep(arrays[which].data, [builder.add(builder.mul(i, width), j)])

        def lanes(which: int, i: Any) -> Any:
            return builder.bitcast(cell(which, i, start), _VECTOR.as_pointer())

        rows = [builder.add(first, first.type(i)) for i in range(4)]
        tile = [
            cgutils.alloca_once_value(builder, builder.load(lanes(0, i), align=8)) for i in rows
        ]
        with cgutils.for_range(builder, args[5]) as loop:
            factors = builder.load(lanes(2, loop.index), align=8)
            for i, total in zip(rows, tile, strict=True):
                _subtract(builder, total, builder.load(cell(1, loop.index, i)), factors)
        for i, total in zip(rows, tile, strict=True):
            builder.store(builder.load(total), lanes(0, i), align=8)

    return types.void(out, left, right, types.intp, types.intp, types.intp), generate


@inner
def _subtract_lower(
    out: np.ndarray, left: np.ndarray, right: np.ndarray, depth: int, size: int
) -> None:
    for row in range(0, size, 4):
        for column in range(0, row + 1, TILE):
            _subtract_tile(out, left, right, row, column, depth)


@inner
def _mirror(a: np.ndarray, sign: float) -> None:
    for i in range(len(a)):
        for j in range(i + 1):
            a[i, j] = a[j, i] = sign * a[i, j]


@inner
def invert(a: np.ndarray, size: int) -> float:
    """Invert in place and return the log determinant, or NaN if not positive definite.

    The lower triangle is swept four pivots at a time.
    """
    n, log_determinant = len(a), 0.0
    rows, swept = np.empty((4, n)), np.empty((4, n))
    for first in range(0, size, 4):
        for p in range(4):
            at = first + p
            for j in range(at):
                rows[p, j] = a[at, j]
            for j in range(at, n):
                rows[p, j] = a[j, at]
            for j in range(n):
                swept[p, j] = rows[p, j]
        product = 1.0
        for p in range(4):
            pivot = swept[p, first + p]
            if not pivot > 0:
                return np.nan
            product *= pivot
            swept[p, first + p] = 1.0
            for j in range(n):
                swept[p, j] *= 1 / pivot
            for q in range(4):
                if q != p:
                    factor, swept[q, first + p] = swept[q, first + p], 0.0
                    for j in range(n):
                        swept[q, j] -= factor * swept[p, j]
        log_determinant += np.log(product)
        _subtract_lower(a, rows, swept, 4, size)
        for p in range(4):
            at = first + p
            for j in range(first):
                a[at, j] = swept[p, j]
            for j in range(first, at + 1):
                a[at, j] = -swept[p, j]
            for j in range(first + 4, n):
                a[j, at] = swept[p, j]
    _mirror(a, -1.0)
    return log_determinant
