"""Symmetric matrices of about a hundred rows, for which a call into LAPACK is the slow way.

They are padded to a multiple of LANES rows, of which the first `size` count.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesmort.inference.kernels import compiled

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def _in_every_lane(builder: Any, number: Any) -> Any:
    one = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [0] * LANES)
    return builder.shuffle_vector(one, one, everywhere)


def _subtract(builder: Any, total: Any, number: Any, vector: Any) -> None:
    term = builder.fmul(_in_every_lane(builder, number), vector, flags=["contract"])
    builder.store(builder.fsub(builder.load(total), term, flags=["contract"]), total)


@intrinsic
def _subtract_tile(
    _context: Any, out: Any, left: Any, right: Any, row: Any, column: Any, depth: Any
) -> Any:
    """out -= left[:depth].T @ right[:depth], on the 4 by LANES tile at (row, column).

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


@intrinsic
def eliminate(
    _context: Any,
    b: Any,
    row: Any,
    column: Any,
    weights: Any,
    offset: Any,
    stride: Any,
    first: Any,
    last: Any,
    factor: Any,
) -> Any:
    """b[row] = factor × (b[row] − Σ weights.flat[offset + k × stride] × b[k]), for k from `first`
    up to `last`, on the LANES columns from `column`."""

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> None:
        rows, flat = (
            context.make_array(signature.args[i])(context, builder, args[i]) for i in (0, 3)
        )
        width = builder.extract_value(rows.shape, 1)

        def lanes(i: Any) -> Any:
            cell = builder.gep(rows.data, [builder.add(builder.mul(i, width), args[2])])
            return builder.bitcast(cell, _VECTOR.as_pointer())

        total = cgutils.alloca_once_value(builder, builder.load(lanes(args[1]), align=8))
        with cgutils.for_range(builder, args[7], start=args[6]) as loop:
            at = builder.add(args[4], builder.mul(loop.index, args[5]))
            weight = builder.load(builder.gep(flat.data, [at]))
            _subtract(builder, total, weight, builder.load(lanes(loop.index), align=8))
        scaled = builder.fmul(builder.load(total), _in_every_lane(builder, args[8]))
        builder.store(scaled, lanes(args[1]), align=8)

    whole = types.intp
    return types.void(b, whole, whole, weights, whole, whole, whole, whole, factor), generate


@compiled
def _subtract_lower(
    out: np.ndarray, left: np.ndarray, right: np.ndarray, depth: int, size: int
) -> None:
    for row in range(0, size, 4):
        for column in range(0, row + 1, LANES):
            _subtract_tile(out, left, right, row, column, depth)


@compiled
def _mirror(a: np.ndarray, sign: float) -> None:
    for i in range(len(a)):
        for j in range(i + 1):
            a[i, j] = a[j, i] = sign * a[i, j]


@compiled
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
