"""An observation as a row of targets: its likelihood, and how precise it is."""

from __future__ import annotations

import math
import re
from typing import Any

from hivcal.inputs.agencies.observations import Kind, Observation
from hivcal.inputs.distributions import Z_95

COLUMNS = (
    *("indicator", "population", "versus", "year", "estimate", "ci_low", "ci_high", "min", "max"),
    *("n", "design_effect", "sd", "likelihood", "use", "site", "error_group", "data_kind", "source"),
)
MODELLED = "modelled"  # in a row's source, so that a later import can tell it from data
# Assumed for a figure that is fitted but comes with no uncertainty: its sd, as a share of itself.
ASSUMED_SPREAD = {Kind.PROGRAMME: 0.05, Kind.DEMOGRAPHY: 0.05, Kind.MODEL: 0.1, Kind.SURVEY: 0.5}
ASSUMED_SAMPLE = 100  # likewise, for a survey's share
# Routine records err by whom they miss or count twice, which no number of records mends. So a share from them counts as
# no more than the assumed sample, or one large enough to hold this many cases. That is an error of a fifth of a small
# share, about what EPP adds to clinics' (Eaton and Bao 2017).
ROUTINE_CASES = 25
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
LEAST_DESIGN_EFFECT = 1.05  # that is worth writing


def standard_error(each: Observation) -> float | None:
    """As the file states it, or from the interval. An interval that was cut at 0 or 1 has only one whole side."""
    amount = each.amount
    if amount.standard_error and amount.standard_error > 0:
        return amount.standard_error
    if amount.estimate is None or amount.low is None or amount.high is None:
        return None
    half_width = (amount.high - amount.low) / 2
    if amount.low == 0:
        half_width = max(half_width, amount.high - amount.estimate)
    if each.is_share and amount.high == 1:
        half_width = max(half_width, amount.estimate - amount.low)
    return half_width / Z_95


def has_precision(each: Observation) -> bool:
    return each.sample_size is not None or standard_error(each) is not None


def equivalent_sample(each: Observation) -> float | None:
    """The size of a simple sample that would give a share as precisely."""
    share, error = each.amount.estimate, standard_error(each)
    if each.sample_size:
        return each.sample_size / design_effect(each)
    if not error or not share or share == 1:
        return None
    return share * (1 - share) / (error**2 + _rounding_variance(each))


def design_effect(each: Observation) -> float:
    """How many times its variance, with its rounding, is that of a simple sample of its size. It is at least 1."""
    share, size = each.amount.estimate, each.sample_size
    if size and share and each.kind == Kind.PROGRAMME:
        return 1 + size / max(ASSUMED_SAMPLE, ROUTINE_CASES / share)
    if not size or share is None or share in (0, 1):
        return 1.0
    simple = share * (1 - share) / size
    stated = 0.0 if each.effective_size else (standard_error(each) or 0.0) ** 2
    return (max(simple, stated) + _rounding_variance(each)) / simple


def as_row(each: Observation) -> dict[str, Any]:
    """Without the cells that are empty."""
    is_fitted, amount = not each.not_fitted_because, each.amount
    likelihood, assumption = _likelihood(each, is_fitted)
    notes = [each.source, MODELLED if each.kind == Kind.MODEL else "", assumption]
    levels = {"estimate": amount.estimate, "ci_low": amount.low, "ci_high": amount.high}
    levels |= {"min": amount.at_least, "max": amount.at_most}
    row: dict[str, Any] = {
        "indicator": each.indicator,
        "population": str(each.people),
        "versus": str(each.versus or ""),
        "year": each.year,
        **{column: tidy(level, 8) for column, level in levels.items() if level is not None},
        **likelihood,
        "use": "fit" if is_fitted else "validate",
        "site": each.site,
        "error_group": each.error_group,
        "data_kind": each.kind.data_kind,
        "source": "; ".join(filter(None, notes)),
    }
    row |= {column: one_line(row[column]) for column in ("site", "source")}
    return {column: cell for column, cell in row.items() if cell != ""}


def _likelihood(each: Observation, is_fitted: bool) -> tuple[dict[str, Any], str]:
    """Its cells, and whatever had to be assumed."""
    estimate, error = each.amount.estimate, standard_error(each)
    if estimate is None or not (is_fitted or has_precision(each)):
        return {"likelihood": "none"}, ""
    if each.kind != Kind.MODEL and each.is_share and not each.versus:
        return _binomial(each)
    assumption = ""
    if error is None:
        error, assumption = estimate * ASSUMED_SPREAD[each.kind], f"sd assumed, {ASSUMED_SPREAD[each.kind]:.0%}"
    if (each.is_head_count or each.versus) and estimate > 0:
        return {"likelihood": "log_error", "sd": tidy(_sd_of_log(each, estimate, error), 4)}, assumption
    return {"likelihood": "normal", "sd": tidy(math.sqrt(error**2 + _rounding_variance(each)), 4)}, assumption


def _sd_of_log(each: Observation, estimate: float, error: float) -> float:
    """A count errs by a factor. This likelihood peaks at the estimate, where a lognormal with that mean would not."""
    low, high = each.amount.low, each.amount.high
    variance = (math.log(high / low) / (2 * Z_95)) ** 2 if low and high else math.log1p((error / estimate) ** 2)
    return math.sqrt(variance + _rounding_variance(each) / estimate**2)


def _binomial(each: Observation) -> tuple[dict[str, Any], str]:
    cells: dict[str, Any] = {"likelihood": "binomial"}
    if each.sample_size:
        cells["n"] = tidy(each.sample_size, 7)
        if design_effect(each) >= LEAST_DESIGN_EFFECT:
            cells["design_effect"] = tidy(design_effect(each), 4)
        if each.kind == Kind.PROGRAMME:
            return cells, "design effect assumed"
    elif size := equivalent_sample(each):
        cells["n"] = tidy(size, 4)
    elif not 0 < (each.amount.high or 0) - (each.amount.low or 0) < 1:  # or else the interval gives the size
        return cells | {"n": ASSUMED_SAMPLE}, "n assumed"
    return cells, ""


def _rounding_variance(each: Observation) -> float:
    """The true value is anywhere within half a step."""
    return each.rounding**2 / 12


def one_line(text: str) -> str:
    return " ".join(UNPRINTABLE.sub(" ", text).split())


def tidy(number: float, digits: int) -> float:
    rounded = float(f"{number:.{digits}g}")
    return int(rounded) if rounded.is_integer() else rounded
