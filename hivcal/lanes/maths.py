"""The functions that kernels may call, as they behave uncompiled. `llvm_maths` gives their vector forms."""

from typing import Any

import numpy as np

from hivcal.lanes.kernel import kernel

Number = Any  # a float, or lanes: one float for each of several parameter sets
Condition = Any  # a bool, or one for each lane

exp, log, log1p, sqrt, ceil, floor = np.exp, np.log, np.log1p, np.sqrt, np.ceil, np.floor
sin, cos = np.sin, np.cos


def where(condition: Condition, if_true: Number, if_false: Number) -> Number:
    """Choose lane by lane. This takes the place of an `if` on a parameter."""
    return np.float64(if_true if condition else if_false)


def count(condition: Condition) -> int:
    """The number of lanes in which the condition holds."""
    return int(condition)


def epsilon(like: Number) -> Number:
    """The relative spacing of this kind of number. A screen's numbers have 32 bits, so tolerances must allow for it."""
    return np.finfo(float).eps


@kernel
def minimum(a: Number, b: Number) -> Number:
    """The smaller of the two, and NaN if `a` is NaN."""
    return where(b < a, b, a)


@kernel
def maximum(a: Number, b: Number) -> Number:
    """The larger of the two, and NaN if `a` is NaN."""
    return where(b > a, b, a)


@kernel
def ratio(part: Number, whole: Number) -> Number:
    """`part / whole`, or 0 where `whole` is 0, as for an empty group."""
    return where(whole == 0.0, 0.0, part / whole)
