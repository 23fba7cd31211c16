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
from hivcal.inputs.study.spreads import read_spread, refuse_survey_error
from hivcal.inputs.study.target import CUMULATIVE, Target
from hivcal.inputs.study.target_columns import ASSAY, DATA_KINDS, LEVELS, NEEDS, USES
from hivcal.inputs.study.target_numbers import Numbers, Scale, read_numbers
from hivcal.inputs.study.target_people import read_people

WANTED = {"sd": "sd, or a usable ci_low and ci_high", "n": "n, or else ci_low and ci_high"}
A_WHOLE_YEAR = "For the calendar year 2015, put 2015 under from_year and 2016 under year."
MOST_LOG_SD = 5  # a larger one is far likelier to be in the estimate's unit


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
    partnership = _partnership(row, model, indicator, people)
    target = replace(target, partnership=partnership, spread_from=read_spread(row, likelihood))
    return target, scale, read_numbers(row, scale, target)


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
    numbers = _with_precision(row, target, numbers, scale, given.rounding)
    if target.use == "fit" and target.likelihood == "none" and not is_constraint:
        problem = "this target has no likelihood, min or max, so it doesn't affect the fit"
        row.warn("likelihood", problem, _how_to_fit(numbers, scale))

    years = _years(row, target, "estimate" in numbers, first_year, last_year)
    if row.text("from_year"):
        target = replace(target, from_year=_from_year(row, model, target, first_year))
    kept = {column: number for column, number in numbers.items() if column not in ("positives", "design_effect")}
    targets = [replace(target, year=year, **kept) for year in years]  # type: ignore[arg-type]
    return targets, Origin(row, given.has_unit, given.rounding)


def _with_precision(
    row: Row, target: Target, given: dict[str, float], scale: Scale, rounding: float
) -> dict[str, float]:
    """With the n or the sd that the likelihood needs."""
    numbers, form = dict(given), target.form
    needs = [column for column in form.needs if not (target.has_learned_spread and column == form.spread)]
    if not {"n", "sd"} & set(needs) <= set(given):
        numbers |= surveys.unrounded_interval(row, numbers, rounding, scale.is_proportion)
    numbers |= surveys.effective_size(row, numbers, target.likelihood)
    if "sd" in needs and "sd" not in numbers and {"estimate", "ci_low"} <= set(numbers):
        numbers["sd"] = form.sd_from_interval(numbers)
    _check_needs(row, target.likelihood, needs, numbers)
    _check_likelihood(row, target, numbers, scale)
    if form.is_for_counts:
        numbers["estimate"] = _whole_count(row, target.likelihood, numbers, scale)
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
    period = parse_period(text) or _instant(row, "year")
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


def _from_year(row: Row, model: Model, target: Target, first_year: float) -> float:
    if not model.indicator_named[target.indicator].is_cumulative:
        total = CUMULATIVE + target.indicator
        fix = f"Put {total} under indicator." if total in model.indicator_named else "Leave it empty."
        problem = f"this is for a cumulative indicator, which {target.indicator} is not"
        if target.form.is_for_counts:
            raise row.error("from_year", problem, fix)
        row.warn("from_year", f"{problem}, so it is ignored", fix)  # it may be when a survey's fieldwork began
        return math.nan
    if target.versus:
        raise row.error("from_year", "this is for a count, and not for a ratio", "Leave this or versus empty.")
    start, year = _date(row, "from_year"), _date(row, "year")
    if start >= year:
        how, fix = ("takes no time", A_WHOLE_YEAR) if start == year else ("runs backwards", "Swap from_year and year.")
        raise row.error("from_year", f"the count from {start:.10g} to {year:.10g} {how}", fix)
    if start < first_year:
        fix = "Correct it, or change the start year. To count from the start, leave it empty."
        raise row.error("from_year", f"{start:.10g} is before the run, which starts in {first_year:g}", fix)
    return start


def _date(row: Row, column: str) -> float:
    period = parse_period(row.text(column)) or _instant(row, column)
    if period is None or period.last > period.first:
        raise row.error(column, f"{row.text(column)!r} is not one date", f"Give a number. {A_WHOLE_YEAR}")
    return period.first


def _instant(row: Row, column: str) -> Period | None:
    """A year that is written like any other number, such as 2,016."""
    try:
        year = row.number(column)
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


def _check_needs(row: Row, likelihood: str, needs: list[str], numbers: dict[str, float]) -> None:
    for column in needs:
        if column not in numbers or (column == "sd" and numbers[column] <= 0):
            problem = f"a {likelihood} likelihood needs {WANTED.get(column, column)}"
            raise row.error(column, problem, "Fill it in, or choose another.")
    if row.text("dispersion") and likelihood != "negative_binomial":
        row.warn("dispersion", "this is ignored", "To use it, put negative_binomial under likelihood.")


def _whole_count(row: Row, likelihood: str, numbers: dict[str, float], scale: Scale) -> float:
    if scale.is_proportion or scale.is_incidence:
        fix = "Choose binomial, with its n. Or name the indicator that counts the events."
        raise row.error("likelihood", f"a {likelihood} likelihood is for counts, and not for shares or rates", fix)
    count = numbers["estimate"]
    if not math.isclose(count, round(count), rel_tol=1e-12):  # a unit's multiplication may leave a trace
        fix = "Give the count as it was observed. For a figure that was adjusted or estimated, choose log_error."
        if row.has_doubtful_point("estimate"):
            fix = f"If the point marks thousands, leave it out. {fix}"
        raise row.error("estimate", f"{count:.10g} is not a whole number, as a {likelihood} count must be", fix)
    if "sd" in numbers:
        row.warn("sd", "this is ignored", "For counts that scatter more, give negative_binomial a dispersion.")
    return float(round(count))


def _check_likelihood(row: Row, target: Target, numbers: dict[str, float], scale: Scale) -> None:
    likelihood = target.likelihood
    if target.has_learned_spread:
        refuse_survey_error(row, target.spread_from)
    if likelihood == "student_t" and numbers["shape"] <= 0:
        raise row.error("shape", f"{numbers['shape']:g} is too small", "Give its degrees of freedom, such as 4.")
    if likelihood == "log_error" and numbers.get("sd", 0) > MOST_LOG_SD and row.text("sd"):
        fix = "It is the sd of the log: 0.15 is an error of about 15%. Or leave it empty, and give ci_low and ci_high."
        raise row.error("sd", f"{numbers['sd']:g} is too large for a log_error likelihood", fix)
    # Incidence is often reported as infections over `n` person-years.
    if "n" in NEEDS[likelihood] and not scale.is_proportion and (numbers["estimate"] > 1 or not scale.is_incidence):
        if scale.is_incidence:
            problem = f"{numbers['estimate']:.10g} is more than one infection for each person-year"
            raise row.error("estimate", problem, "Give its unit, such as % or per 1000.")
        raise row.error("likelihood", f"a {likelihood} likelihood is for proportions", "Choose normal or log_error.")
    above, below = target.form.estimate_limits(numbers)
    if "estimate" in numbers and not above < numbers["estimate"] < below:
        limit = f"above {above:g}" + (f" and below {below:g}" if below < math.inf else "")
        raise row.error("estimate", f"a {likelihood} likelihood needs an estimate {limit}", "Choose another.")
