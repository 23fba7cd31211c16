"""Vector `exp`, `log`, `log1p` and `pow`, without branches or tables.

The first three are within two units in the last place. `x ** y` is `exp(y log x)`, so its error is under
`2 + 3 |y log x|` such units. Zeros, infinities, NaN and subnormal numbers give what NumPy gives.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import overload

from hivcal.lanes.cpu import host
from hivcal.lanes.kernel import kernel
from hivcal.lanes.llvm_numbers import Lanes, call_llvm, common_lanes, define, on_lanes
from hivcal.lanes.maths import Number, count, maximum, minimum, where

LN2_HIGH, LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # the high part has 32 bits, so k times it is exact
ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that number in the low bits
SMALLEST_NORMAL = 2.0**-1022
SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))

# Chebyshev fits, highest power first: (exp(r) - 1 - r) / r^2 for |r| <= ln(2) / 2, and
# (2 atanh(s) / s - 2) / s^2 as a polynomial in s^2 for |s| <= (sqrt(2) - 1) / (sqrt(2) + 1).
EXP_TERMS = (
    2.510038549551032e-08,
    2.7620088445409746e-07,
    2.7557268459997064e-06,
    2.4801521295954376e-05,
    0.00019841269863053618,
    0.0013888888917213717,
    0.008333333333330062,
    0.04166666666662413,
    0.16666666666666669,
    0.5000000000000001,
)
LOG_TERMS = (
    0.14616585424888623,
    0.15331710618210773,
    0.18182889455674947,
    0.22222211130259878,
    0.2857142862600327,
    0.39999999999899444,
    0.666666666666667,
)


def primitive(emit: Callable[..., ir.Value]) -> Any:
    """Make a function of lanes from one that writes its instructions."""
    define(emit, (Lanes,) * (emit.__code__.co_argcount - 1), on_lanes, emit)
    return emit


def _integers(like: ir.Value, value: int) -> ir.Value:
    return ir.VectorType(ir.IntType(64), like.type.count)([value] * like.type.count)


def _bits(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return builder.bitcast(x, _integers(x, 0).type)


@primitive
def times_two_to_the(builder: ir.IRBuilder, x: ir.Value, k: ir.Value) -> ir.Value:
    if x.type.count == 8 and host().has("avx512f"):
        every_lane, usual_rounding = ir.IntType(8)(-1), ir.IntType(32)(4)
        return call_llvm(builder, "llvm.x86.avx512.mask.scalef.pd.512", x.type, x, k, x, every_lane, usual_rounding)
    # Two factors, so that each is a normal number even when the result overflows or is subnormal.
    biased = _bits(builder, builder.fadd(k, x.type([ROUNDER + 2 * 1023] * x.type.count)))
    half = builder.lshr(biased, _integers(x, 1))
    for exponent in half, builder.sub(biased, half):
        x = builder.fmul(x, builder.bitcast(builder.shl(exponent, _integers(x, 52)), x.type))
    return x


def _biased_exponent(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return builder.lshr(builder.add(_bits(builder, x), _integers(x, (1023 << 52) - SQRT_HALF_BITS)), _integers(x, 52))


@primitive
def exponent_of(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """The k for which x / 2^k lies between sqrt(1/2) and sqrt(2)."""
    shifted = builder.bitcast(builder.or_(_biased_exponent(builder, x), _integers(x, (1023 + 52) << 52)), x.type)
    return builder.fsub(shifted, x.type([2.0**52 + 1023] * x.type.count))


@primitive
def mantissa_of(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    exponent = builder.shl(builder.sub(_biased_exponent(builder, x), _integers(x, 1023)), _integers(x, 52))
    return builder.bitcast(builder.sub(_bits(builder, x), exponent), x.type)


@primitive
def with_sign_of(builder: ir.IRBuilder, x: ir.Value, sign: ir.Value) -> ir.Value:
    return call_llvm(builder, f"llvm.copysign.v{x.type.count}f64", x.type, x, sign)


@kernel
def polynomial(terms: tuple[float, ...], x: Number) -> Number:
    """Horner's rule on pairs of terms, whose chain of dependent steps is half as long."""
    square, odd = x * x, len(terms) % 2
    total = terms[0] if odd else terms[0] * x + terms[1]
    for i in range(2 - odd, len(terms), 2):
        total = total * square + (terms[i] * x + terms[i + 1])
    return total


@kernel
def vector_exp(x: Number) -> Number:
    x = minimum(maximum(x, -746.0), 710.0)
    k = (x * (1 / math.log(2)) + ROUNDER) - ROUNDER
    r = (x - k * LN2_HIGH) - k * LN2_LOW
    return times_two_to_the((polynomial(EXP_TERMS, r) * r + 1.0) * r + 1.0, k)


@kernel
def vector_log(x: Number) -> Number:
    subnormal = x < SMALLEST_NORMAL
    scaled = where(subnormal, x * 2.0**54, x)
    k = exponent_of(scaled) - where(subnormal, 54.0, 0.0)
    f = mantissa_of(scaled) - 1.0
    s = f / (2.0 + f)  # log(1 + f) = 2 atanh(s), and 2 s = f - s f
    result = k * LN2_HIGH + (f - (s * (f - s * s * polynomial(LOG_TERMS, s * s)) - k * LN2_LOW))
    return where(x > 0.0, where(x < math.inf, result, x), where(x == 0.0, -math.inf, math.nan))


@kernel
def vector_log1p(x: Number) -> Number:
    rounded = 1.0 + x
    lost = where((rounded > 0.0) & (rounded < 2.0**53), (x - (rounded - 1.0)) / rounded, 0.0)
    return where(x == 0.0, x, vector_log(rounded) + lost)


@kernel
def vector_pow(x: Number, y: Number) -> Number:
    size = vector_exp(y * vector_log(abs(x)))
    if not count(~((x > 0.0) & (abs(y) < math.inf) & (x < math.inf))):
        return size
    whole = np.floor(y) == y
    odd = whole & (np.floor(0.5 * y) != 0.5 * y)
    result = where(odd, with_sign_of(size, x), where((x < 0.0) & (x > -math.inf) & ~whole, math.nan, size))
    return where((y == 0.0) | (x == 1.0) | ((x == -1.0) & (abs(y) == math.inf)), 1.0, result)


@kernel
def whole_power(x: Number, n: int) -> Number:
    result = 1.0
    for _ in range(abs(n)):
        result *= x
    return result if n >= 0 else 1.0 / result


def _stand_in(function: Any, replacement: Callable[..., Any]) -> None:
    @overload(function, jit_options={"forceinline": True})
    def select(x):  # type: ignore[no-untyped-def]
        return (lambda x: replacement(x)) if isinstance(x, Lanes) else None


for _name, _replacement in {"exp": vector_exp, "log": vector_log, "log1p": vector_log1p}.items():
    _stand_in(getattr(math, _name), _replacement)
    _stand_in(getattr(np, _name), _replacement)


def _select_power(x, y):  # type: ignore[no-untyped-def]
    if not common_lanes(x, y):
        return None
    if isinstance(y, types.IntegerLiteral) and abs(y.literal_value) <= 4:
        return lambda x, y: whole_power(x, y)
    if isinstance(x, Lanes):
        return lambda x, y: vector_pow(x, where(x == x, y, y))
    return lambda x, y: vector_pow(where(y == y, x, x), y)


for _function in operator.pow, operator.ipow, pow, math.pow, np.power:
    overload(_function, jit_options={"forceinline": True}, prefer_literal=True)(_select_power)
