"""Vector `exp`, `log`, `log1p`, `pow`, `sin` and `cos`, without branches or tables.

The first three are within two units in the last place. `x ** y` is `exp(y log x)`, so its error is under
`2 + 3 |y log x|` such units. Zeros, infinities, NaN and subnormal numbers give what NumPy gives. Lanes of 32
bits have shorter polynomials, which are good to about a part in a million. `sin` and `cos` are within 1e-15 of the
truth for angles up to 1e8.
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
from hivcal.lanes.llvm_numbers import Lanes, call_llvm, common_lanes, define, on_lanes, vector_function
from hivcal.lanes.maths import Number, count, maximum, minimum, where

LN2_HIGH, LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # the high part has 32 bits, so k times it is exact
ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that number in the low bits
SINGLE_ROUNDER = 1.5 * 2.0**23
SMALLEST_NORMAL, SMALLEST_NORMAL_SINGLE = 2.0**-1022, 2.0**-126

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
SIN_TERMS = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, 0, -1))  # Taylor's, of (sin(r) - r) / r^3
PI_HIGH, PI_MIDDLE = 3.140625, 0.0009675025939941406  # they have few bits, so that k times each is exact
PI_LOW = math.pi - PI_HIGH - PI_MIDDLE + math.sin(math.pi)  # the last term is what `math.pi` lacks
SINGLE_EXP_TERMS = (0.001392618, 0.008363173, 0.041666555, 0.16666577, 0.5)
SINGLE_LOG_TERMS = (0.295799494, 0.399887806, 0.66666685)


def primitive(emit: Callable[..., ir.Value]) -> Any:
    """Make a function of lanes from one that writes its instructions."""
    define(emit, (Lanes,) * (emit.__code__.co_argcount - 1), on_lanes, emit)
    return emit


class _Bits:
    """The binary format of some lanes, and constants of their width."""

    def __init__(self, builder: ir.IRBuilder, x: ir.Value) -> None:
        self.builder, self.type = builder, x.type
        self.format = np.finfo(np.float64 if x.type.element == ir.DoubleType() else np.float32)
        self.fraction, self.bias = self.format.nmant, self.format.maxexp - 1

    def integers(self, value: int) -> ir.Value:
        return ir.VectorType(ir.IntType(self.format.bits), self.type.count)([value] * self.type.count)

    def floats(self, value: float) -> ir.Value:
        return self.type([value] * self.type.count)

    def of(self, x: ir.Value) -> ir.Value:
        return self.builder.bitcast(x, self.integers(0).type)

    def as_exponent(self, whole: ir.Value) -> ir.Value:
        return self.builder.shl(whole, self.integers(self.fraction))

    def biased_exponent(self, x: ir.Value) -> ir.Value:
        sqrt_half = int(self.format.dtype.type(math.sqrt(0.5)).view(f"int{self.format.bits}"))
        raised = self.builder.add(self.of(x), self.integers((self.bias << self.fraction) - sqrt_half))
        return self.builder.lshr(raised, self.integers(self.fraction))


@primitive
def times_two_to_the(builder: ir.IRBuilder, x: ir.Value, k: ir.Value) -> ir.Value:
    bits = _Bits(builder, x)
    if x.type.count * bits.format.bits == 512 and host().has("avx512f"):
        name = f"llvm.x86.avx512.mask.scalef.{'pd' if bits.format.bits == 64 else 'ps'}.512"
        every_lane, usual_rounding = ir.IntType(x.type.count)(-1), ir.IntType(32)(4)
        return call_llvm(builder, name, x.type, x, k, x, every_lane, usual_rounding)
    # Two factors, so that each is a normal number even when the result overflows or is subnormal.
    biased = bits.of(builder.fadd(k, bits.floats(1.5 * 2.0**bits.fraction + 2 * bits.bias)))
    half = builder.lshr(biased, bits.integers(1))
    for exponent in half, builder.sub(biased, half):
        x = builder.fmul(x, builder.bitcast(bits.as_exponent(exponent), x.type))
    return x


@primitive
def exponent_of(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """The k for which x / 2^k lies between sqrt(1/2) and sqrt(2)."""
    bits = _Bits(builder, x)
    shifted = builder.or_(bits.biased_exponent(x), bits.of(bits.floats(2.0**bits.fraction)))
    return builder.fsub(builder.bitcast(shifted, x.type), bits.floats(2.0**bits.fraction + bits.bias))


@primitive
def mantissa_of(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    bits = _Bits(builder, x)
    exponent = bits.as_exponent(builder.sub(bits.biased_exponent(x), bits.integers(bits.bias)))
    return builder.bitcast(builder.sub(bits.of(x), exponent), x.type)


@primitive
def with_sign_of(builder: ir.IRBuilder, x: ir.Value, sign: ir.Value) -> ir.Value:
    return vector_function("copysign", builder, x, sign)


@kernel
def polynomial(terms: tuple[float, ...], x: Number) -> Number:
    """Horner's rule on pairs of terms, whose chain of dependent steps is half as long."""
    square, odd = x * x, len(terms) % 2
    total = terms[0] if odd else terms[0] * x + terms[1]
    for i in range(2 - odd, len(terms), 2):
        total = total * square + (terms[i] * x + terms[i + 1])
    return total


@kernel
def single_exp(x: Number) -> Number:
    x = minimum(maximum(x, -105.0), 90.0)
    k = (x * (1 / math.log(2)) + SINGLE_ROUNDER) - SINGLE_ROUNDER
    r = x - k * math.log(2)
    return times_two_to_the((polynomial(SINGLE_EXP_TERMS, r) * r + 1.0) * r + 1.0, k)


@kernel
def single_log(x: Number) -> Number:
    """It takes a subnormal number for 0."""
    f = mantissa_of(x) - 1.0
    s = f / (2.0 + f)
    result = exponent_of(x) * math.log(2) + s * (2.0 + s * s * polynomial(SINGLE_LOG_TERMS, s * s))
    return where(x >= SMALLEST_NORMAL_SINGLE, where(x < math.inf, result, x), where(x >= 0.0, -math.inf, math.nan))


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
    return where(x == 0.0, x, np.log(rounded) + lost)


@kernel
def vector_pow(x: Number, y: Number) -> Number:
    size = np.exp(y * np.log(abs(x)))
    if not count(~((x > 0.0) & (abs(y) < math.inf) & (x < math.inf))):
        return size
    whole = np.floor(y) == y
    odd = whole & (np.floor(0.5 * y) != 0.5 * y)
    result = where(odd, with_sign_of(size, x), where((x < 0.0) & (x > -math.inf) & ~whole, math.nan, size))
    return where((y == 0.0) | (x == 1.0) | ((x == -1.0) & (abs(y) == math.inf)), 1.0, result)


@kernel
def sine_beyond(x: Number, half_turns: Number) -> Number:
    """The sine of x - pi * `half_turns`, which must be within pi / 2 of 0."""
    r = x - half_turns * PI_HIGH - half_turns * PI_MIDDLE - half_turns * PI_LOW
    return r + r * (r * r) * polynomial(SIN_TERMS, r * r)


@kernel
def minus_one_to_the(k: Number) -> Number:
    return 1.0 - 2.0 * (k - 2.0 * np.floor(0.5 * k))


@kernel
def vector_sin(x: Number) -> Number:
    k = np.floor(x * (1 / math.pi) + 0.5)
    return minus_one_to_the(k) * sine_beyond(x, k)


@kernel
def vector_cos(x: Number) -> Number:
    k = np.floor(x * (1 / math.pi))
    return -minus_one_to_the(k) * sine_beyond(x, k + 0.5)


@kernel
def whole_power(x: Number, n: int) -> Number:
    result = 1.0
    for _ in range(abs(n)):
        result *= x
    return result if n >= 0 else 1.0 / result


def _stand_in(function: Any, double: Callable[..., Any], single: Callable[..., Any]) -> None:
    @overload(function, jit_options={"forceinline": True})
    def select(x):  # type: ignore[no-untyped-def]
        if not isinstance(x, Lanes):
            return None
        return (lambda x: double(x)) if x.bits == 64 else (lambda x: single(x))


for _module in math, np:
    _stand_in(_module.exp, vector_exp, single_exp)
    _stand_in(_module.log, vector_log, single_log)
    _stand_in(_module.log1p, vector_log1p, vector_log1p)
    _stand_in(_module.sin, vector_sin, vector_sin)
    _stand_in(_module.cos, vector_cos, vector_cos)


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
