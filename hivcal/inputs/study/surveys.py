"""Surveys as they are reported: a count of positives, a design effect, or only an interval."""

from __future__ import annotations

import math

from scipy.special import betaincinv

from hivcal.inputs.distributions import normal_between
from hivcal.inputs.readers.tables import Row

ROUNDING = 0.005  # of an estimate given to the nearest per cent
NOTABLE_DESIGN_EFFECT = 1.5
FEWEST_TESTED = 5


def estimate_from_positives(row: Row, numbers: dict[str, float]) -> dict[str, float]:
    positives = numbers.get("positives")
    if positives is None:
        return {}
    if not numbers.get("n", 0) > 0:
        raise row.error("n", "a count of positives needs the number tested", "Fill it in.")
    if not 0 <= positives <= numbers["n"] or (0 < positives < 1):
        fix = f"It must be a count from 0 to n ({numbers['n']:g}). A proportion goes under estimate."
        raise row.error("positives", f"{positives:g} is out of range", fix)
    estimate = positives / numbers["n"]
    if abs(numbers.get("estimate", estimate) - estimate) > ROUNDING:
        problem = f"the estimate is {numbers['estimate']:g}, but {positives:g} of {numbers['n']:g} is {estimate:.4g}"
        raise row.error("positives", problem, "Keep one. If the estimate is weighted, keep that.")
    return {"estimate": estimate}


def effective_size(row: Row, numbers: dict[str, float], likelihood: str) -> dict[str, float]:
    """The size of a simple random sample that is as precise (Kish 1965; Korn and Graubard 1998)."""
    design_effect = numbers.get("design_effect")
    if design_effect is not None:
        if design_effect <= 0:
            raise row.error(
                "design_effect", f"{design_effect:g} is too small", "It must be above 0, and is often 1 to 3."
            )
        if "n" not in numbers or likelihood not in ("binomial", "beta", "none"):
            fix = "Leave it empty: an interval or an sd allows for the design already."
            raise row.error("design_effect", "a design effect is for a binomial or beta likelihood with an n", fix)
        if design_effect > numbers["n"]:
            fix = "It is often 1 to 3. If it is the end of n, split at a comma, write n without one."
            raise row.error("design_effect", f"{design_effect:g} is more than n ({numbers['n']:g})", fix)
        return {"n": numbers["n"] / design_effect}
    if likelihood not in ("binomial", "beta") or "n" in numbers or not {"estimate", "ci_low"} <= set(numbers):
        return {}
    estimate, width = numbers["estimate"], numbers["ci_high"] - numbers["ci_low"]
    if not (0 < width < 1 and estimate <= 1):
        raise row.error("ci_high", "this interval gives no sample size", "Correct it, or give n.")
    if estimate in (0, 1):  # the exact interval, as the normal one has no width here
        return {"n": math.log(0.025) / math.log1p(-width)}
    return {"n": estimate * (1 - estimate) / normal_between(0, width).sd ** 2}


def unrounded_interval(row: Row, numbers: dict[str, float], rounding: float, is_proportion: bool) -> dict[str, float]:
    """Ends that were rounded to the same figure, as in 0.3% [0.3%-0.3%], could be anywhere that rounds to it."""
    if "ci_low" not in numbers or numbers["ci_low"] != numbers["ci_high"]:
        return {}
    low, high = max(numbers["ci_low"] - rounding, 0), numbers["ci_high"] + rounding
    low, high = float(f"{low:.12g}"), float(f"{min(high, 1) if is_proportion else high:.12g}")
    row.warn("ci_low", f"the interval has no width, so it is widened by its rounding, to {low:g} to {high:g}")
    return {"ci_low": low, "ci_high": high}


def check_sample_size(row: Row, estimate: float, n: float) -> None:
    if n < FEWEST_TESTED and abs(estimate * n - round(estimate * n)) > ROUNDING * n:
        row.warn("n", f"the sample is of only {n:.3g}", "Check for a thousands separator, here or under design_effect.")


def check_design_effect(row: Row, estimate: float, width: float, rounding: float) -> None:
    """A cluster survey's own interval is wider than its number tested implies."""
    n = row.number("n")
    if n is None or row.number("design_effect") is not None or not 0 < estimate < 1:
        return
    # Against the widest usual interval, Clopper and Pearson's, so that neither rounding nor method raises the doubt.
    positives = estimate * n
    exact = betaincinv(positives + 1, n - positives, 0.975) - betaincinv(positives, n - positives + 1, 0.025)
    if width - rounding > exact * math.sqrt(NOTABLE_DESIGN_EFFECT):
        implied = estimate * (1 - estimate) / normal_between(0, width).sd ** 2
        problem = f"n = {n:,.0f} is used, but the interval is that of a sample of {implied:,.0f}"
        fix = f"To use the design effect, put {n / implied:.3g} under design_effect, or leave n empty. 1 keeps this n."
        row.warn("n", problem, fix)
