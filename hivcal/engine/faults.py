"""Why a set fails.

A model's `faults` describe what may go wrong with it. Its kernels report one by a `code`, which is also a rate too fast
to follow, so the derivative can return it as its fastest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from hivcal.lanes import Number, Record, Table, flat, kernel, where

FIRST_CODE = 1e20  # beyond any real rate, and well within 32 bits
NEGATIVE_STATES, OVERFLOW = -1.0, -2.0  # the engine's own codes
MOST_NEGATIVE = 0.01  # the share of a set's people that its negative states may add up to


class Failure(NamedTuple):
    year: float
    reason: str


def code(fault: int) -> float:
    return FIRST_CODE * (fault + 1)


def describe(cause: float, faults: Sequence[str]) -> str:
    """`cause` is a code, or else the fastest rate in a set that is too stiff."""
    if cause == NEGATIVE_STATES:
        return "its states go negative"
    if cause == OVERFLOW or not math.isfinite(cause):
        return "a state or a rate overflows, or isn't a number"
    fault = round(cause / FIRST_CODE) - 1
    if 0 <= fault < len(faults) and math.isclose(cause, code(fault), rel_tol=1e-6):
        return faults[fault]
    return f"a rate of {cause:.3g} a year is too fast to follow"


@kernel
def negative_states(state: Table, now: Record, p: Record) -> Number:
    """The check of a model that has none of its own."""
    x, net, gross = flat(state), 0.0, 0.0
    for i in range(len(x)):
        net += x[i]
        gross += abs(x[i])
    return where(gross <= (1.0 + 2.0 * MOST_NEGATIVE) * net, 0.0, NEGATIVE_STATES)


@kernel
def is_finite(state: Table) -> Number:
    x, gross = flat(state), 0.0
    for i in range(len(x)):
        gross += abs(x[i])
    return gross < math.inf
