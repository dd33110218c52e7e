"""Arrays whose cells are `lanes`, and the ways between them and arrays of floats."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesmort.inference.accelerators.kernels import inner
from bayesmort.inference.accelerators.kernels.lanes import LANES, WIDTH

_CACHE_LINE = 64


def _kind(cell: Any, dimensions: int) -> Any:
    return types.Array(cell, dimensions, "C", aligned=cell != LANES)


def _cell_bytes(kind: Any) -> int:
    return 8 * WIDTH if kind.dtype == LANES else 8


def _array(
    context: Any, builder: Any, kind: Any, data: Any, shape: Sequence[Any], owner: Any
) -> Any:
    array, size = context.make_array(kind)(context, builder), cgutils.intp_t(_cell_bytes(kind))
    strides = [reduce(builder.mul, shape[axis + 1 :], size) for axis in range(len(shape))]
    data = builder.bitcast(data, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=owner
    )
    return array._getvalue()


def _allocator(cleared: bool) -> Any:
    def allocate(_context: Any, like: Any, shape: Any) -> Any:
        kind = _kind(like, len(shape))

        def generate(context: Any, builder: Any, _signature: Any, args: Sequence[Any]) -> Any:
            lengths = cgutils.unpack_tuple(builder, args[1])
            size = reduce(builder.mul, lengths, cgutils.intp_t(_cell_bytes(kind)))
            owner = context.nrt.meminfo_alloc_aligned(builder, size, _CACHE_LINE)
            data = context.nrt.meminfo_data(builder, owner)
            if cleared:
                cgutils.memset(builder, data, size, 0)
            return _array(context, builder, kind, data, lengths, owner)

        return kind(like, types.UniTuple(types.intp, len(shape))), generate

    return intrinsic(allocate)


# Called as (like, shape), for cells that are floats or lanes as `like` is.
empty, zeros = _allocator(cleared=False), _allocator(cleared=True)


@intrinsic
def in_lanes(_context: Any, floats: Any) -> Any:
    """A view of a contiguous array whose last axis, of length WIDTH, becomes the lanes."""
    kind = _kind(LANES, floats.ndim - 1)

    def generate(context: Any, builder: Any, _signature: Any, args: Sequence[Any]) -> Any:
        source = context.make_array(floats)(context, builder, args[0])
        shape = cgutils.unpack_tuple(builder, source.shape)[:-1]
        context.nrt.incref(builder, floats, args[0])
        return _array(context, builder, kind, source.data, shape, source.meminfo)

    return (kind(floats), generate) if floats.layout == "C" else None


@intrinsic
def by_lane(_context: Any, cells: Any) -> Any:
    """A view (cell, lane) of a contiguous array. One of floats has a single lane."""
    kind = _kind(types.float64, 2)

    def generate(context: Any, builder: Any, _signature: Any, args: Sequence[Any]) -> Any:
        source = context.make_array(cells)(context, builder, args[0])
        shape = [source.nitems, cgutils.intp_t(_cell_bytes(cells) // 8)]
        context.nrt.incref(builder, cells, args[0])
        return _array(context, builder, kind, source.data, shape, source.meminfo)

    return (kind(cells), generate) if cells.layout == "C" else None


def _lanes_at(context: Any, builder: Any, kind: Any, args: Sequence[Any]) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, args[0]).data, [args[1]])
    return builder.bitcast(first, context.get_value_type(LANES).as_pointer())


@intrinsic
def load(_context: Any, floats: Any, at: Any) -> Any:
    """WIDTH adjoining floats."""

    def generate(context: Any, builder: Any, _signature: Any, args: Sequence[Any]) -> Any:
        return builder.load(_lanes_at(context, builder, floats, args), align=8)

    return LANES(floats, types.intp), generate


@intrinsic
def put(_context: Any, floats: Any, at: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Sequence[Any]) -> None:
        builder.store(args[2], _lanes_at(context, builder, floats, args), align=8)

    return types.void(floats, types.intp, LANES), generate


@inner
def pack(cells: np.ndarray, members: np.ndarray, first: int) -> None:
    """Put one member in each lane, from `first` on, and zeros after the last.

    Both are views from `by_lane`, and each member has as many numbers as there are `cells`.
    """
    for lane in range(cells.shape[1]):
        start = (first + lane) * len(cells)
        for i in range(len(cells)):
            cells[i, lane] = members[np.uint64(start + i), 0] if start < len(members) else 0.0


@inner
def add_unpacked(members: np.ndarray, cells: np.ndarray, first: int) -> None:
    for lane in range(cells.shape[1]):
        start = (first + lane) * len(cells)
        for i in range(len(cells) if start < len(members) else 0):
            members[np.uint64(start + i), 0] += cells[i, lane]


@inner
def add_summed(out: np.ndarray, cells: np.ndarray) -> None:
    for i in range(len(out)):
        for lane in range(cells.shape[1]):
            out[i, 0] += cells[i, lane]
