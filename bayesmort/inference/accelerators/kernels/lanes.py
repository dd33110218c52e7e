"""Eight numbers side by side, as one value that compiled code works on in a single step.

The compiler will not vectorise across countries or series unasked. Arithmetic, comparisons and
`math.sqrt`, `exp` and `log` take lanes as they take floats, so one function can serve both.
Keep lanes in variables or in `lane_arrays`: a list does not align them, and crashes.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    overload,
    register_model,
    type_callable,
)

from bayesmort.inference.accelerators.kernels import INLINED

WIDTH = 8
_VECTOR, _BITS = (ir.VectorType(each, WIDTH) for each in (ir.DoubleType(), ir.IntType(64)))
Lanes = Any


class _Numbers(types.Type):
    """A float that meets lanes is repeated in each of them."""

    def unify(self, _context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Float) else None

    def can_convert_from(self, _context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


class _Truths(types.Type):
    pass


LANES, _MASK = _Numbers("lanes"), _Truths("mask")
register_model(_Numbers)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_Truths)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), WIDTH))
)


def in_every_lane(builder: Any, number: Any, vector: Any = _VECTOR) -> Any:
    one = builder.insert_element(vector(ir.Undefined), number, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), vector.count), [0] * vector.count)
    return builder.shuffle_vector(one, one, everywhere)


@lower_cast(types.Number, _Numbers)
def _repeated(context: Any, builder: Any, source: Any, _target: Any, value: Any) -> Any:
    return in_every_lane(builder, context.cast(builder, value, source, types.float64))


def _define(function: Any, result: Any, emit: Callable[..., Any], *kinds: Any) -> None:
    """Teach numba a function of these kinds, by the instructions that it stands for."""

    def typed(*given: Any) -> Any:
        known = (each == kinds[0] or isinstance(each, types.Number) for each in given)
        return result(*kinds) if kinds[0] in given and all(known) else None

    typer = (lambda a: typed(a)) if len(kinds) == 1 else (lambda a, b: typed(a, b))
    type_callable(function)(lambda _context: typer)
    lower_builtin(function, *kinds)(lambda _context, builder, _, args: emit(builder, *args))


def _square_root(builder: Any, x: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.v{WIDTH}f64"), [x]
    )


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, LANES, getattr(ir.IRBuilder, _instruction), LANES, LANES)
for _name, _sign in {"gt": ">", "ge": ">=", "lt": "<", "eq": "=="}.items():
    _define(
        getattr(operator, _name),
        _MASK,
        lambda builder, a, b, sign=_sign: builder.fcmp_ordered(sign, a, b),
        LANES,
        LANES,
    )
_define(operator.and_, _MASK, ir.IRBuilder.and_, _MASK, _MASK)
_define(operator.neg, LANES, ir.IRBuilder.fneg, LANES)
_define(math.sqrt, LANES, _square_root, LANES)


@intrinsic
def where(_context: Any, mask: Any, yes: Any, no: Any) -> Any:
    return LANES(_MASK, LANES, LANES), lambda _, builder, __, args: builder.select(*args)


@intrinsic
def repeated(_context: Any, number: Any) -> Any:
    return LANES(LANES), lambda _, __, ___, args: args[0]


@intrinsic
def total(_context: Any, x: Any) -> Any:
    """The sum over the lanes; a float is its own."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Sequence[Any]) -> Any:
        if x != LANES:
            return args[0]
        terms = (builder.extract_element(args[0], ir.IntType(32)(i)) for i in range(WIDTH))
        return reduce(builder.fadd, terms)

    return types.float64(x), generate


@intrinsic
def fused(_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c, in one step where the processor can. Unlike fast math, it always rounds alike."""
    kind = LANES if LANES in (a, b, c) else types.float64

    def generate(_context: Any, builder: Any, _signature: Any, args: Sequence[Any]) -> Any:
        name = "llvm.fmuladd." + f"v{WIDTH}" * (kind == LANES) + "f64"
        signature = ir.FunctionType(args[0].type, [args[0].type] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)

    return kind(kind, kind, kind), generate


@intrinsic
def _two_to(_context: Any, power: Any) -> Any:
    """For whole powers from -1022 to 1023."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Sequence[Any]) -> Any:
        # Adding 2⁵² leaves the biased exponent in the lowest bits.
        bits = builder.bitcast(builder.fadd(args[0], _VECTOR([2.0**52 + 1023] * WIDTH)), _BITS)
        return builder.bitcast(builder.shl(bits, _BITS([52] * WIDTH)), _VECTOR)

    return LANES(LANES), generate


@intrinsic
def _exponent(_context: Any, x: Any) -> Any:
    """The power of two that a positive number holds."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Sequence[Any]) -> Any:
        biased = builder.lshr(builder.bitcast(args[0], _BITS), _BITS([52] * WIDTH))
        return builder.sitofp(builder.sub(biased, _BITS([1023] * WIDTH)), _VECTOR)

    return LANES(LANES), generate


# The logarithm of two in two parts, of which the first can be multiplied without rounding.
_LOG_TWO, _LOG_TWO_REST = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13))
_ATANH_SERIES = tuple(2 / n for n in range(21, 0, -2))


@overload(math.exp, jit_options=INLINED)
def _exp(x: Any) -> Any:
    """Right to the last digit or two, but zero under 1e-307 and infinite over 8e307."""

    def exp(x: Any) -> Any:
        power = x * (1 / _LOG_TWO) + _ROUNDER - _ROUNDER
        r, c = x - power * _LOG_TWO - power * _LOG_TWO_REST, _EXP_SERIES
        square = r * r
        fourth = square * square
        # In three parts (Estrin's scheme), none of which waits for another.
        low = (c[0] + r) + square * (c[2] + c[3] * r)
        middle = (c[4] + c[5] * r) + square * (c[6] + c[7] * r)
        high = (c[8] + c[9] * r) + square * (c[10] + c[11] * r) + fourth * c[12]
        series = low + fourth * (middle + fourth * high)
        return where(x < -708.0, 0.0, where(x > 709.0, math.inf, series * _two_to(power)))

    return exp if x == LANES else None


@overload(math.log, jit_options=INLINED)
def _log(x: Any) -> Any:
    """Likewise, with numbers under 1e-307 taken as zero and those over 6e307 as infinite."""

    def log(x: Any) -> Any:
        power = _exponent(x * math.sqrt(2.0))
        near_one, series = x * _two_to(-power), 0.0
        s = (near_one - 1.0) / (near_one + 1.0)
        for coefficient in _ATANH_SERIES:
            series = series * (s * s) + coefficient
        found = where(x > 6e307, math.inf, power * _LOG_TWO + (s * series + power * _LOG_TWO_REST))
        return where(x > 1e-307, found, where(x >= 0.0, -math.inf, math.nan))

    return log if x == LANES else None
