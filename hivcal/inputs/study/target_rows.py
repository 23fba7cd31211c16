"""From one row of the table to its targets."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from hivcal.engine import Model
from hivcal.engine.counts import Level
from hivcal.engine.indicators import indicators_of, quantity
from hivcal.errors import HivcalError
from hivcal.inputs.readers.tables import Row
from hivcal.inputs.readers.years import Period, parse_period
from hivcal.inputs.study import surveys
from hivcal.inputs.study import target_columns as columns
from hivcal.inputs.study.target import Target
from hivcal.inputs.study.target_columns import ASSAY, DATA_KINDS, LEVELS, NEEDS, USES
from hivcal.inputs.study.target_numbers import Numbers, Scale, read_numbers
from hivcal.inputs.study.target_people import read_people


@dataclass(frozen=True)
class Origin:
    """Where a target was read from, and whether that row says what scale it is on."""

    row: Row
    has_unit: bool = False
    rounding: float = 0.0  # of its interval


def read_cells(row: Row, model: Model) -> tuple[Target, Scale, Numbers]:
    """What the row says, before anything is worked out from it. The target lacks its year and its numbers."""
    indicator = row.choice("indicator", indicators_of(model), synonyms=columns.INDICATOR_SYNONYMS)
    population, versus = read_people(row, model)
    people = {}
    for column, labels in ("population", population), ("versus", versus):
        people[column] = labels
        try:
            is_proportion = quantity(model, indicator, **people).is_proportion
        except HivcalError as error:
            raise row.locate(error, column) from None
    is_count = model.indicator_named[indicator].is_count
    scale = Scale(is_proportion, is_count and not versus, indicator == "incidence" and not versus)
    usual = "none" if row.figure("n") is None else "binomial"
    likelihood = row.choice("likelihood", NEEDS, usual, columns.LIKELIHOOD_SYNONYMS)
    use = row.choice("use", USES, "fit", columns.USE_SYNONYMS)
    kind = row.choice("data_kind", DATA_KINDS, "survey", columns.DATA_KIND_SYNONYMS)
    target = Target(0, indicator, population, versus, use, likelihood, source=row.text("source"), data_kind=kind)
    target = replace(target, partnership=_partnership(row, model, indicator, people))
    return target, scale, read_numbers(row, scale, likelihood)


def is_placeholder(row: Row) -> bool:
    """A row of NA, but for an n or a source that was left behind."""
    return not any(map(row.text, ("indicator", "year"))) and not any(map(row.figure, (*LEVELS, "positives")))


def read_row(row: Row, model: Model, first_year: float, last_year: float) -> tuple[list[Target], Origin]:
    """A target for each of the row's years, or none if it has no figures."""
    if is_placeholder(row):
        row.warn(None, "this row has no indicator, year or estimate, and is left out")
        return [], Origin(row)
    target, scale, given = read_cells(row, model)
    numbers = given.values | surveys.estimate_from_positives(row, given.values)
    _check_assay(row, numbers, target.indicator == "prevalence" and not target.versus)
    is_constraint = "min" in numbers or "max" in numbers
    if target.likelihood != "none" and "estimate" not in numbers and {"estimate", "positives"} & set(row.table.columns):
        if is_constraint:
            if row.figure("estimate") is None:
                row.warn("estimate", "there is no estimate, so only the constraint is kept")
            target = replace(target, likelihood="none")
        elif "ci_low" not in numbers:
            row.warn("estimate", "there is no estimate, so this row is left out")
            return [], Origin(row)
    numbers = _with_precision(row, target.likelihood, numbers, scale, given.rounding)
    if target.use == "fit" and target.likelihood == "none" and not is_constraint:
        problem = "this target has no likelihood, min or max, so it doesn't affect the fit"
        row.warn("likelihood", problem, _how_to_fit(numbers, scale))

    years = _years(row, target, "estimate" in numbers, first_year, last_year)
    kept = {column: number for column, number in numbers.items() if column not in ("positives", "design_effect")}
    targets = [replace(target, year=year, **kept) for year in years]  # type: ignore[arg-type]
    return targets, Origin(row, given.has_unit, given.rounding)


def _with_precision(
    row: Row, likelihood: str, given: dict[str, float], scale: Scale, rounding: float
) -> dict[str, float]:
    """With the n or the sd that the likelihood needs."""
    numbers, needs = dict(given), NEEDS[likelihood]
    if not {"n", "sd"} & set(needs) <= set(given):
        numbers |= surveys.unrounded_interval(row, numbers, rounding, scale.is_proportion)
    numbers |= surveys.effective_size(row, numbers, likelihood)
    if "sd" in needs and "sd" not in numbers and {"estimate", "ci_low"} <= set(numbers):
        numbers["sd"] = surveys.sd_from_interval(likelihood, numbers["estimate"], numbers["ci_low"], numbers["ci_high"])
    _check_likelihood(row, likelihood, numbers, scale)
    if "n" in needs and "n" in given:
        surveys.check_sample_size(row, numbers["estimate"], numbers["n"])
    return numbers


def _how_to_fit(numbers: dict[str, float], scale: Scale) -> str:
    if "estimate" not in numbers:
        fix = "To fit it, give an estimate and a likelihood, or a min or max."
    elif scale.is_proportion and {"ci_low", "n"} & set(numbers):
        fix = "To fit it, put binomial under likelihood."
    elif {"ci_low", "sd"} & set(numbers):
        fix = "To fit it, put normal under likelihood."
    elif scale.is_proportion:
        fix = "To fit it, give its n."
    else:
        fix = "To fit it, give its sd or interval, and put normal under likelihood."
    return f"{fix} To show it only, put validate under use."


def _partnership(row: Row, model: Model, indicator: str, people: dict[str, str]) -> str:
    partnership = " ".join(row.text("partnership").lower().replace("-", "_").split())
    if partnership and not isinstance(model.indicator_named[indicator], Level):
        row.warn("partnership", f"{indicator} doesn't depend on the partnership, so this is ignored")
        return ""
    try:
        quantity(model, indicator, **people, partnership=partnership)
    except HivcalError as error:
        raise row.locate(error, "partnership") from None
    return partnership


def _years(row: Row, target: Target, has_estimate: bool, first_year: float, last_year: float) -> list[float]:
    """A survey of two years running is at their middle. A constraint holds in each year of its range."""
    text = row.text("year")
    period = parse_period(text) or _instant(row)
    if period is None:
        fix = "Write it like 2016, 2016.5, 2016/17 or 1986-2015. If it became a date, format the cell as text."
        raise row.error("year", f"{text!r} is not a year or a range of years", fix)
    is_fitted = target.likelihood != "none" and target.use == "fit"
    is_written_as_range = "/" not in text and text[-4:].isdecimal()  # as 2010-2011 is, and 2010-11 is not
    if period.is_survey and (is_fitted or not is_written_as_range):
        period = Period(period.middle, period.middle)
    if period.first < first_year or period.last > last_year:
        problem = f"{text} is outside the run, which goes from {first_year:g} to {last_year:g}"
        raise row.error("year", problem, "Correct it, or change the start year or the study's end_year.")
    if period.last > period.first:
        middle = f"For one survey over those years, write its middle, {period.middle:g}."
        if is_fitted:
            fix = f"{middle} Or set the likelihood to none, and keep min and max."
            raise row.error("year", "a range of years would count this observation once for each year", fix)
        if has_estimate and period.is_survey:
            row.warn("year", f"{text} is read as two targets, one in each year", middle)
    return [period.first + offset for offset in range(int(period.last - period.first) + 1)]


def _instant(row: Row) -> Period | None:
    """A year that is written like any other number, such as 2,016."""
    try:
        year = row.number("year")
    except HivcalError:
        return None
    return None if year is None else Period(year, year)


def _check_assay(row: Row, numbers: dict[str, float], is_prevalence: bool) -> None:
    given = {column: numbers[column] for column in ASSAY if column in numbers}
    for column, number in given.items():
        if not is_prevalence:
            raise row.error(column, f"{column} is for a prevalence, with no versus", "Leave it empty.")
        if not 0 < number <= 1:
            raise row.error(column, f"{number:.10g} is not a proportion above 0", "Write 98% as 0.98 or 98%.")
        if len(given) == 2 and sum(given.values()) <= 1:
            raise row.error(column, "an assay this poor is no better than a guess", "The two must add up to over 1.")


def _check_likelihood(row: Row, likelihood: str, numbers: dict[str, float], scale: Scale) -> None:
    for column in NEEDS[likelihood]:
        if column not in numbers or (column == "sd" and numbers[column] <= 0):
            wanted = {"sd": "sd, or a usable ci_low and ci_high", "n": "n, or else ci_low and ci_high"}.get(
                column, column
            )
            raise row.error(column, f"a {likelihood} likelihood needs {wanted}", "Fill it in, or choose another.")
    # Incidence is often reported as infections over `n` person-years.
    if "n" in NEEDS[likelihood] and not scale.is_proportion and (numbers["estimate"] > 1 or not scale.is_incidence):
        if scale.is_incidence:
            problem = f"{numbers['estimate']:.10g} is more than one infection for each person-year"
            raise row.error("estimate", problem, "Give its unit, such as % or per 1000.")
        raise row.error("likelihood", f"a {likelihood} likelihood is for proportions", "Choose normal or lognormal.")
    above = {"beta": 0.0, "lognormal": 0.0, "gamma": 0.0, "invgauss": numbers.get("shape", 0.0)}.get(likelihood)
    if above is not None and not above < numbers["estimate"] < (1 if likelihood == "beta" else math.inf):
        limit = "above 0 and below 1" if likelihood == "beta" else f"above {above:g}"
        raise row.error("estimate", f"a {likelihood} likelihood needs an estimate {limit}", "Choose another.")
