"""A recorded model behind nutpie's C interface, so that sampling never waits for Python's lock."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
import nutpie
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayesmort.inference.accelerators.kernels import ENTRY, add_rows, compiled, inlined
from bayesmort.inference.accelerators.kernels.lane_arrays import empty, zeros
from bayesmort.inference.accelerators.tape import machine
from bayesmort.runtime.caches import cached


class Arrays(NamedTuple):
    """A recorded model. Its directory holds the address and the length of each array."""

    program: Any
    left: Any
    right: Any
    given: Any  # the registers that hold the constants
    constants: Any
    kernels: Any
    counters: Any  # of the draws so far, and of the registers
    origin: Any = np.empty(0)
    root: Any = np.empty((0, 0))
    transposed: Any = np.empty((0, 0))


_ROWS = len(Arrays._fields)
_AT = Arrays(*range(_ROWS))
_NUMBERS = types.CPointer(types.float64)
# The releases whose private class and C interface this file has been tested with.
_KNOWN_NUTPIE = ("0.16.",)
_NOT_FINITE = 3  # nutpie takes this for a divergence, not for a fatal error


@intrinsic
def _pointer(_context: Any, address: Any) -> Any:
    return types.voidptr(address), lambda context, builder, _, args: builder.inttoptr(
        args[0], context.get_value_type(types.voidptr)
    )


@intrinsic
def _call(
    _context: Any, function: Any, values: Any, derivatives: Any, fixed: Any, layout: Any
) -> Any:
    """Call a kernel's entry, given its address and those of its arguments."""

    def generate(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        pointer = context.get_value_type(types.voidptr)
        entry = builder.inttoptr(
            args[0], ir.FunctionType(ir.DoubleType(), [pointer] * 4).as_pointer()
        )
        return builder.call(entry, [builder.inttoptr(each, pointer) for each in args[1:]])

    return types.float64(function, values, derivatives, fixed, layout), generate


@inlined
def _integers(entry: np.ndarray, columns: int) -> np.ndarray:
    return numba.carray(_pointer(entry[0]), (entry[1] // columns, columns), np.int64)


@inlined
def _positions(entry: np.ndarray) -> np.ndarray:
    return numba.carray(_pointer(entry[0]), entry[1], np.uint32)


@inlined
def _numbers(entry: np.ndarray) -> np.ndarray:
    return numba.carray(_pointer(entry[0]), entry[1], np.float64)


@inlined
def _square(entry: np.ndarray, size: int) -> np.ndarray:
    return numba.carray(_pointer(entry[0]), (size, size), np.float64)


@compiled
def evaluate(directory: np.ndarray, point: np.ndarray, gradient: np.ndarray) -> float:
    """The log density at `origin + root @ point`, or at `point` if there is no root."""
    address, cells = directory[_AT.program, 0], directory[_AT.program, 1]
    program = numba.carray(_pointer(address), (cells // 7, 7), np.uint32)
    left, right = _positions(directory[_AT.left]), _positions(directory[_AT.right])
    constants, origin = _numbers(directory[_AT.constants]), _numbers(directory[_AT.origin])
    kernels = _integers(directory[_AT.kernels], 3)
    root = _square(directory[_AT.root], len(origin))
    transposed = _square(directory[_AT.transposed], len(origin))
    given, size = _positions(directory[_AT.given]), _integers(directory[_AT.counters], 1)[1, 0]
    values, derivatives = empty(0.0, (size,)), zeros(0.0, (size,))
    for i in range(len(given)):
        values[given[i]] = constants[i]
    for i in range(len(point)):
        values[i], gradient[i] = origin[i] if len(origin) else point[i], 0.0
    add_rows(values, transposed, point)

    machine.forward(program, left, right, values)
    total, derivatives[-1] = values[-1], 1.0
    for k in range(len(kernels)):
        total += _call(
            kernels[k, 0], values.ctypes.data, derivatives.ctypes.data, kernels[k, 1], kernels[k, 2]
        )
    machine.backward(program, left, right, values, derivatives)

    add_rows(gradient, root, derivatives)
    for i in range(0 if len(origin) else len(point)):
        gradient[i] = derivatives[i]
    return total


def _log_density(size: int, point: Any, gradient: Any, value: Any, model: Any) -> int:
    gradients = numba.carray(gradient, size)
    value[0] = evaluate(
        numba.carray(model, (_ROWS, 2), np.int64), numba.carray(point, size), gradients
    )
    check = value[0]
    for each in gradients:
        check += each
    return 0 if np.isfinite(check) else _NOT_FINITE


def _keep(size: int, _kept: int, point: Any, out: Any, model: Any) -> int:
    for i in range(size):
        out[i] = point[i]
    directory = numba.carray(model, (_ROWS, 2), np.int64)
    _integers(directory[_AT.counters], 1)[0, 0] += 1  # for the progress bar alone
    return 0


@cache
def c_function(function: Callable[..., Any], signature: Any = ENTRY) -> Any:
    return cached(numba.cfunc, signature, error_model="numpy")(function)


def directory_of(arrays: Arrays) -> np.ndarray:
    """The caller must keep the arrays alive for as long as the directory is used."""
    return np.array([(each.ctypes.data, each.size) for each in arrays], np.int64)


def nutpie_model(directory: np.ndarray, size: int, start: Callable[[int], np.ndarray]) -> Any:
    """A model with the one variable `point`."""
    if not nutpie.__version__.startswith(_KNOWN_NUTPIE):
        raise NotImplementedError(f"it does not know nutpie {nutpie.__version__}")
    from nutpie.compile_pymc import CompiledPyMCModel

    fields = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel)) | {
        "compiled_logp_func": c_function(
            _log_density, types.int64(types.uint64, _NUMBERS, _NUMBERS, _NUMBERS, types.voidptr)
        ),
        "compiled_expand_func": c_function(
            _keep, types.int64(types.uint64, types.uint64, _NUMBERS, _NUMBERS, types.voidptr)
        ),
        "initial_point_func": start,
        "user_data": directory,
        "n_expanded": size,
        "_n_dim": size,
        "_shapes": {"point": (size,)},
        "shape_info": (["point"], [slice(0, size)], [(size,)]),
        "dims": {},
        "_coords": {},
    }
    return CompiledPyMCModel(**fields)
