"""A target's cells as plain numbers: its unit applied, its bounds made constraints, and its intervals split."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hivcal.errors import HivcalError
from hivcal.inputs.readers.figures import Figure
from hivcal.inputs.readers.tables import Row
from hivcal.inputs.readers.units import NO_UNIT, PERCENT, Unit, parse_unit
from hivcal.inputs.study.target import Target
from hivcal.inputs.study.target_columns import LEVELS, NUMBERS, WHOLE_INTERVAL

MOST_EXTRA_SD = 5
IMPLAUSIBLE_INCIDENCE = 0.5  # a year
# An n of 2.400 is far likelier to be 2,400. An effective size of 229.125 is what it says.
TINY_COUNT, SMALL_COUNT = 10, 100


@dataclass(frozen=True)
class Scale:
    """What kind of number an indicator is."""

    is_proportion: bool
    is_count: bool
    is_incidence: bool


@dataclass(frozen=True)
class Numbers:
    values: dict[str, float]  # by column, for those that are given
    has_unit: bool  # whether the row says what scale they are on
    rounding: float  # of the interval's ends


def read_numbers(row: Row, scale: Scale, target: Target) -> Numbers:
    unread = {target.form.spread} if target.has_learned_spread else set()
    if "dispersion" not in target.form.needs:
        unread.add("dispersion")
    figures = _figures(row, scale, [column for column in target.form.in_unit if column not in unread])
    values = _levels(row, figures, scale)
    for column in "n", "positives":
        _check_count(row, column, is_sample=column == "n")
    others = [column for column in NUMBERS if column not in (*LEVELS, *figures, *unread)]
    values |= {column: number for column in others if (number := row.number(column)) is not None}

    has_unit = "positives" in values or any(f.unit.power or "proportion" in f.unit.name for f in figures.values())
    if scale.is_proportion:
        _check_proportions(row, values, figures)
    _check_signs(row, values, target.may_be_negative)
    _check_ranges(row, values, figures)
    if scale.is_incidence and not has_unit and values.get("estimate", 0) > IMPLAUSIBLE_INCIDENCE:
        estimate = values["estimate"]
        fix = f"If it is per 100 person-years, write {PERCENT.plain(estimate):.10g}, or give its unit."
        row.warn("estimate", f"an incidence of {estimate:.10g} is {estimate * 100:.10g}% a year", fix)
    rounding = max((figures[end].rounding for end in ("ci_low", "ci_high") if end in figures), default=0.0)
    return Numbers(values, has_unit, rounding)


def _figures(row: Row, scale: Scale, spreads: list[str]) -> dict[str, Figure]:
    """The cells that are in the indicator's unit, with an interval's ends under their own columns."""
    try:
        unit = parse_unit(row.text("unit"))
    except HivcalError as error:
        raise row.locate(error, "unit") from None
    if unit == NO_UNIT:
        unit = row.table.units.get("estimate", NO_UNIT)
    figures = {}
    for column in (*LEVELS, *spreads, WHOLE_INTERVAL):
        if column == WHOLE_INTERVAL and "ci_low" in figures:
            continue
        if figure := row.figure(column):
            figures[column] = figure.in_unit(unit)
            _check_unit(row, column, (figures[column].low or figures[column]).unit, unit, scale)
            if scale.is_count and not figures[column].unit.power:
                _check_count(row, column, is_sample=False)

    for column, figure in list(figures.items()):
        if column == WHOLE_INTERVAL and not (figure.low and math.isnan(figure.size)):
            raise row.error(column, f"{row.text(column)!r} is not an interval", "Write it like 0.3-0.5.")
        if figure.low and figure.high:
            _split_interval(row, column, figure.low, figure.high, figures)
    return figures


def _check_unit(row: Row, column: str, own: Unit, of_row: Unit, scale: Scale) -> None:
    if of_row.power and own.power != of_row.power and column not in row.table.units:
        raise row.error(column, f"this cell is in {own.name}, but the row's unit is {of_row.name}", "Keep one.")
    if scale.is_count and own.power < 0:
        fix = "For a share, name whom it is a share of under versus, as in size, fsw, women. Or give the number."
        raise row.error(column, f"{row.text('indicator')} is a count, so it can't be in {own.name}", fix)
    if scale.is_proportion and own.power > 0:
        raise row.error(column, f"this is a proportion, so it can't be in {own.name}", "Correct the unit.")


def _split_interval(row: Row, column: str, low: Figure, high: Figure, figures: dict[str, Figure]) -> None:
    if column != WHOLE_INTERVAL and (column != "estimate" or math.isnan(figures[column].size)):
        fix = "Put a confidence interval under ci_low and ci_high, and a hard constraint under min and max."
        raise row.error(column, f"{row.text(column)!r} is a range", fix)
    estimate = figures.get("estimate", Figure())
    for end, figure in ("ci_low", low), ("ci_high", high):
        if estimate.is_percent and high.size >= estimate.size * 100:  # as in 8.7% beside 7.1-9.9
            figure = figure.in_unit(PERCENT)
        if figures.setdefault(end, figure).size != figure.size:
            raise row.error(end, f"this differs from the interval under {column}", "Keep one.")
    figures.pop(WHOLE_INTERVAL, None)


def _levels(row: Row, figures: dict[str, Figure], scale: Scale) -> dict[str, float]:
    """An interval's end that is a bound is taken at its widest. An estimate that is one becomes a constraint."""
    values = {}
    for column, figure in figures.items():
        is_below, is_above = figure.below is not None, figure.above is not None
        if figure.value is not None:
            values[column] = figure.value
        elif (is_below and column in ("ci_high", "max")) or (is_above and column in ("ci_low", "min")):
            values[column] = figure.size
        elif is_below and column == "ci_low":
            values[column] = 0.0
        elif is_above and column == "ci_high" and scale.is_proportion:
            values[column] = 1.0
        elif column != "estimate":
            raise row.error(column, f"{row.text(column)!r} can't be a {column}", "Give a number, or leave it empty.")
    estimate = figures.get("estimate")
    if estimate and estimate.value is None:
        column, tightest = ("max", min) if estimate.below is not None else ("min", max)
        values[column] = tightest(estimate.size, values.get(column, estimate.size))
        problem = (
            f"{row.text('estimate')} is a bound, so it is read as the hard constraint {column} = {values[column]:.10g}"
        )
        row.warn("estimate", problem, f"To allow for its uncertainty, give a wider {column} in its place.")
    return values


def _check_count(row: Row, column: str, is_sample: bool) -> None:
    if not row.has_doubtful_point(column):
        return
    text, has_decimal_points = row.text(column), row.table.style.has_decimal_points
    number = float(text)
    if has_decimal_points or (row.table.delimiter == "," and not is_sample):
        is_refused = is_sample and text.endswith("0") and number < (TINY_COUNT if number.is_integer() else SMALL_COUNT)
    else:
        is_refused = number < SMALL_COUNT
    if is_refused:
        fix = f"Write {text.replace('.', '')}, or {number:g}{'' if text.endswith('0') else '0'} for a decimal."
        raise row.error(column, f"{text!r} could be read in two ways", fix)
    if not has_decimal_points or (number < SMALL_COUNT and column != "positives") or column in LEVELS:
        row.warn_of_point(column)


def _check_proportions(row: Row, values: dict[str, float], figures: dict[str, Figure]) -> None:
    for column in (*LEVELS, "sd") if "sd" in figures else LEVELS:
        number = values.get(column, 0)
        if number <= 1:
            continue
        place = column if row.text(column) else "estimate"
        if figures.get(column, figures.get("estimate", Figure())).unit.power:
            if column == "ci_high" and values.get("estimate", 2) <= 1:  # as a normal interval near 100% does
                row.warn(place, f"the interval reaches {number * 100:.10g}%, and is used as it is")
                continue
            raise row.error(place, f"{number * 100:.10g}% is above 100%", "A proportion can't be. Correct it.")
        if number > 100:
            fix = "It must be at most 1. A count goes under positives, with the number tested under n."
        elif number < 2 or column != "estimate":  # 1.04 may be 104%, or 1.04%
            fix = "It must be at most 1. If the row's figures are percentages, put % under unit."
        else:
            fix = f"If it is a percentage, write {number / 100:.10g} or {number:.10g}%, or put % under unit."
        raise row.error(place, f"{number:.10g} is not a proportion", fix)


def _check_signs(row: Row, values: dict[str, float], may_be_negative: bool) -> None:
    for column, number in values.items():
        if column in ("n", "sd") and number <= 0:
            raise row.error(column, f"{number:g} is too small", "It must be above 0.")
        if column == "dispersion" and number <= 0:
            fix = "It must be above 0: the variance is mean + mean² / dispersion. For no overdispersion, use poisson."
            raise row.error(column, f"{number:g} is too small", fix)
        if number < 0 and (column in ("max", "weight") or (column in ("estimate", "ci_high") and not may_be_negative)):
            raise row.error(column, f"{number:g} is negative", "It must be at least 0.")


def _check_ranges(row: Row, values: dict[str, float], figures: dict[str, Figure]) -> None:
    if not 0 <= values.get("extra_sd", 0) <= MOST_EXTRA_SD:
        fix = f"It is an sd on the logit or log scale, from 0 to {MOST_EXTRA_SD}: 0.25 is a scatter of about 25%."
        raise row.error("extra_sd", f"{values['extra_sd']:g} is out of range", fix)
    if ("ci_low" in values) != ("ci_high" in values):
        raise row.error("ci_low" if "ci_high" in values else "ci_high", "the interval has one end", "Give both.")

    estimate = values.get("estimate", math.nan)
    for low, high, name in ("ci_low", "ci_high", "interval"), ("min", "max", "constraint"):
        least, most = values.get(low, -math.inf), values.get(high, math.inf)
        if least > most:
            units = {figures[end].unit.power for end in (low, high) if end in figures}
            fix = "Swap them." if len(units) == 1 else "Give both in the same unit."
            raise row.error(low, f"{low} ({least:.10g}) is above {high} ({most:.10g})", fix)
        if not (estimate < least or estimate > most):
            continue
        if low in figures and high in figures and figures["estimate"].is_percent != figures[low].is_percent:
            factor = 100 if figures["estimate"].is_percent else 0.01
            if least <= estimate * factor <= most:
                problem = f"only one of the estimate and its {name} is marked as a percentage"
                raise row.error(low, problem, "Put % under unit, or after each figure.")
        row.warn("estimate", f"the estimate {estimate:.10g} is outside its own {name}")
    if "sd" in figures and values["sd"] > estimate and figures["estimate"].is_percent and not figures["sd"].is_percent:
        problem = f"the estimate is a percentage, but this is read as {values['sd'] * 100:.10g}%"
        row.warn("sd", problem, "Add % if it is a percentage too.")
