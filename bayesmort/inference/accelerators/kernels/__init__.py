"""The calling convention between the sampler and a compiled likelihood.

A kernel's entry takes pointers to the registers, to their derivatives, to its fixed data, and to
a layout with one row for each argument: offset, size, and shape. It writes its gradients and
returns the log likelihood. No Python runs in between, so chains run side by side.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from bayesmort.runtime.caches import cached

# No fast math: under it, numba's fresh and cached copies of a function round differently, and
# NUTS turns that into other draws from the same seed.
compiled = cached(numba.njit, error_model="numpy", nogil=True)
# For what only compiled code calls, and Python must not: the way in takes long to compile.
_UNWRAPPED = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
INLINED = _UNWRAPPED | {"forceinline": True}
inner, inlined = cached(numba.njit, **_UNWRAPPED), numba.njit(**INLINED)
LAYOUT_COLUMNS = 6
_NUMBERS = types.CPointer(types.float64)
ENTRY = types.float64(_NUMBERS, _NUMBERS, _NUMBERS, types.CPointer(types.int64))


@dataclass(frozen=True)
class Likelihood:
    """`function` returns its value and its gradients; `entry` wraps it in the convention."""

    function: Any
    entry: Callable[..., float]


@inner
def argument(pointer: Any, row: np.ndarray) -> np.ndarray:
    """The flat array that a row of the layout describes."""
    return numba.carray(pointer, row[0] + row[1])[row[0] :]


@intrinsic
def _moved(_context: Any, pointer: Any, offset: Any) -> Any:
    return pointer(pointer, offset), lambda _, builder, __, args: builder.gep(args[0], [args[1]])


@inner
def shaped(pointer: Any, row: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The same array in its shape. Reshaping takes numba seconds to compile."""
    return numba.carray(_moved(pointer, row[0]), shape)


@inner
def add_rows(out: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> None:
    """out += weights @ rows, in the order that vectorises without fast math."""
    for i in range(len(rows)):
        row, weight = rows[i], weights[i]
        for j in range(len(row)):
            out[j] += weight * row[j]


@inner
def store(pointer: Any, row: np.ndarray, gradient: np.ndarray) -> None:
    for i in range(len(gradient)):
        pointer[row[0] + i] = gradient[i]
