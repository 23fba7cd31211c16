"""Makes a distribution from its name and its numbers, for a prior or for a scenario's multiplier."""

from __future__ import annotations

import math
from collections.abc import Callable

from hivcal.errors import HivcalError
from hivcal.inputs.distributions import FAMILIES, Distribution, Truncated

NUMBERS = ("value", "low", "high", "sd", "n", "log_mean", "log_sd")
SPREADS = ("sd", "n", "log_sd")
BOUNDED = tuple(kind for kind, family in FAMILIES.items() if family.is_bounded)
TAKES = {kind: list(family.ways) for kind, family in FAMILIES.items()}
LEAST_SHARE_KEPT = 1e-200  # so that its own tails are still within floating point
Complaint = Callable[[str, str, str], HivcalError]  # (which number, the problem, the fix)


def distribution_of(kind: str, given: dict[str, float], error: Complaint) -> Distribution | float:
    """`given` is in the order of NUMBERS. A fixed value comes back as a float."""
    if tuple(given) not in TAKES[kind]:
        ways = ", or else ".join(" and ".join(way) for way in TAKES[kind])
        nearest = min(TAKES[kind], key=lambda way: len(set(way) ^ set(given)))
        column = next(column for column in NUMBERS if (column in nearest) != (column in given))
        problem = f"this is {'filled' if column in given else 'empty'}, but {_a_prior(kind)} takes {ways}"
        raise error(column, problem, "Give those, and leave the other numbers empty.")
    _check_numbers(kind, given, error)
    if "low" in given and given["low"] == given["high"]:
        return given["low"]
    try:
        return FAMILIES[kind].ways[tuple(given)](*given.values())
    except (ValueError, ArithmeticError):
        raise error(next(iter(given)), f"no {kind} distribution has these numbers", "Check them.") from None


def truncated(whole: Distribution | float, low: float, high: float, error: Complaint) -> Distribution | float:
    """The part from `low` to `high`, which users call `min` and `max`."""
    if (low, high) == (-math.inf, math.inf):
        return whole
    if isinstance(whole, float):
        if not low <= whole <= high:
            raise error("min" if whole < low else "max", f"this rules out the fixed value, {whole:g}", "Empty it.")
        return whole
    if low >= high:
        raise error("min", f"min ({low:g}) isn't below max ({high:g})", "Swap them, or make the prior fixed.")
    if whole.cdf(low) == 0 and whole.share_above(high) == 0:
        return whole
    part = Truncated(whole, low, high)
    if not part.share_kept > LEAST_SHARE_KEPT:
        column = "min" if whole.cdf(low) > 0.5 else "max"
        raise error(column, "this leaves nothing of the prior", "Move it, or change the prior's other numbers.")
    return part


def span_of(kind: str, distribution: Distribution | float) -> tuple[float, float]:
    """Its ends, or if it has none, those of its central 99%."""
    if isinstance(distribution, float):
        return distribution, distribution
    tail = 0.0 if kind in BOUNDED else 0.005
    return float(distribution.quantile(tail)), float(distribution.quantile(1 - tail))


def _check_numbers(kind: str, given: dict[str, float], error: Complaint) -> None:
    family = FAMILIES[kind]
    for column, number in given.items():
        least, most = (0, math.inf) if column in SPREADS else (family.least, family.most)
        if number <= least and column != "log_mean":
            raise error(column, f"{number:g} is too small for {_a_prior(kind)}", f"It must be above {least:g}.")
        if number >= most:
            raise error(column, f"{number:g} is too large for {_a_prior(kind)}", f"It must be below {most:g}.")
    if given.get("low", -math.inf) > given.get("high", math.inf):
        raise error("low", f"low ({given['low']:g}) is above high ({given['high']:g})", "Swap them.")
    if "value" in given and "low" in given and not given["low"] <= given["value"] <= given["high"]:
        raise error("value", f"the mode {given['value']:g} is outside the range", "Put it between low and high.")


def _a_prior(kind: str) -> str:
    return f"{'an' if kind[0] in 'aeio' else 'a'} {kind} prior"
