"""Reads the table of priors."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Container, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches

from hivcal.engine import Model, Parameter, Series
from hivcal.engine.declarations import check_names
from hivcal.engine.sets import column_name, split_column
from hivcal.errors import HivcalError, Mistakes, unknown
from hivcal.inputs import limits
from hivcal.inputs.distributions import Normal
from hivcal.inputs.options import year_range
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.tables import InputTable, Row, as_name, read_table
from hivcal.inputs.readers.units import parse_unit
from hivcal.inputs.readers.years import parse_period
from hivcal.inputs.study.prior import Prior, Priors
from hivcal.inputs.study.spreads import check_spread
from hivcal.inputs.study.walk_rows import joined, read_step, step_size_named_in
from hivcal.inputs.study.walks import WALK
from hivcal.inputs.uncertainty import NUMBERS, TAKES, distribution_of, truncated

__all__ = ["Prior", "Priors", "read_prior_table", "read_priors"]

LIMITS, LOGS = ("min", "max"), ("log_mean", "log_sd")
COLUMNS = ("parameter", "year", "distribution", *NUMBERS, *LIMITS, "tie", "description", "source")
DISTRIBUTIONS = (*TAKES, WALK)
UNITS = ("unit", "units")
SERIES_WITHOUT_YEAR = 2000.0  # a series with one knot is constant, so any year will do
UNKNOWN = Normal(0, 1)  # stands in for a knot's distribution, until its walk has been simulated
Found = dict[str, tuple[Prior, Row]]  # by column


def read_prior_table(file: File) -> InputTable:
    required = ("parameter", "distribution")
    return read_table(file, "priors", COLUMNS, required, claims=lambda name, _: name in UNITS)


def read_priors(
    file: File, model: Model, is_spare: Callable[[Row], bool] = lambda row: False, spreads: Container[str] = ()
) -> Priors:
    """`spreads` are the parameters that targets name. Like a walk's step size, they needn't be the model's."""
    table = read_prior_table(file)
    step_sizes = set(map(step_size_named_in, table)) - {""}
    found: Found = {}
    mistakes = Mistakes()
    for row in table:
        name = as_name(row.text("parameter"))
        is_spread = name not in model.by_name and (name in step_sizes or name in spreads)
        if not is_spread and is_spare(row):
            continue
        with mistakes:
            parameter = _spread(row, name) if is_spread else _of_model(row, model)
            for prior in _read_row(row, parameter, model):
                _add(prior, row, found)
        if len(found) > limits.KNOTS:  # ranges can make many
            check_knot_count(found, table.place)
    named = {as_name(row.text("parameter")).replace("_", "") for row in table}
    with mistakes:
        if missing := [name for name in model.by_name if name.replace("_", "") not in named]:
            raise HivcalError(
                f"there is no prior for {', '.join(missing)}", fix="Add a row for each.", file=table.place
            )
    for prior, row in _one_for_each_row(found):
        with mistakes:
            _check_among_others(prior, row, found)
    mistakes.raise_any()
    rows = [replace(prior, column=with_year(model, prior.column)) for prior in _with_walks_joined(model, found)]
    return Priors(tuple(rows), tuple(table.warnings)).with_marginals()


def with_year(model: Model, column: str) -> str:
    """A series given as one value becomes a series of one knot."""
    return column_name(column, SERIES_WITHOUT_YEAR) if isinstance(model.by_name.get(column), Series) else column


def in_model_order(model: Model, columns: Collection[str]) -> list[str]:
    """Parameters that the model lacks come last."""
    places = {name: place for place, name in enumerate(model.by_name)}

    def place(column: str) -> tuple[int, str, float, str]:
        name, year = split_column(column)
        return places.get(name, len(places)), name, year if isinstance(year, float) else math.inf, str(year)

    return sorted(columns, key=place)


def check_knot_count(columns: Collection[str], place: str) -> None:
    if sum("@" in column for column in columns) > limits.KNOTS:
        raise HivcalError(f"has more than the limit of {limits.KNOTS:,} knots", file=place)


def check_knot_year(model: Model, parameter: Parameter, year: float | str | None) -> None:
    if year is not None and not isinstance(parameter, Series):
        raise HivcalError(f"{parameter.name} doesn't change with time", fix="Leave out the year.")
    if isinstance(year, str) and year not in (names := [scalar.name for scalar in model.scalars]):
        raise unknown("year or parameter", year, names)
    if isinstance(year, float) and not limits.FIRST_YEAR <= year <= limits.LAST_YEAR:
        raise HivcalError(f"{year:g} is not a year", fix=f"Give one from {limits.FIRST_YEAR} to {limits.LAST_YEAR}.")


def _of_model(row: Row, model: Model) -> Parameter:
    try:
        return model.by_name[row.choice("parameter", model.by_name)]
    except HivcalError as error:
        if row.text("parameter") and not get_close_matches(row.text("parameter"), model.by_name):
            error.fix += " A parameter that the model lacks must be named under some row's sd or dispersion."
        raise


def _spread(row: Row, name: str) -> Parameter:
    try:
        check_names([name], "parameter")
    except HivcalError as error:
        raise row.locate(error, "parameter") from None
    return Parameter(name)


def _read_row(row: Row, parameter: Parameter, model: Model) -> list[Prior]:
    """One for each of its years."""
    years = _read_years(row, parameter, model)
    kind = row.choice("distribution", DISTRIBUTIONS)
    prior = Prior(parameter.name, parameter, kind, UNKNOWN, as_name(row.text("tie")), row.text("description"))
    low, high = row.number("min"), row.number("max")
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if kind == WALK:
        prior = replace(prior, step=read_step(row, parameter, years[0], low, high))
    else:
        given = _read_numbers(row, kind)
        _warn_of_unit(row, given)
        prior = replace(prior, distribution=truncated(distribution_of(kind, given, row.error), low, high, row.error))
        _check_range(prior, row, given)
    return [replace(prior, column=column_name(parameter.name, year)) for year in years]


def _read_numbers(row: Row, kind: str) -> dict[str, float]:
    """A row that is whole without `log_mean` and `log_sd` has them only as its author's working."""
    given = {column: number for column in NUMBERS if (number := row.number(column)) is not None}
    others = {column: number for column, number in given.items() if column not in LOGS}
    if others == given or tuple(others) not in TAKES[kind]:
        return given
    row.warn(
        next(column for column in LOGS if column in given), f"this is ignored, as the row has {' and '.join(others)}"
    )
    return others


def _read_years(row: Row, parameter: Parameter, model: Model) -> Sequence[float | str | None]:
    text = row.text("year")
    is_range = ":" in text and isinstance(row.cell("year"), str)  # or else a spreadsheet's time of day
    if not is_range and (period := parse_period(text)) and period.last > period.first:
        fix = f"For a knot in each of them, write {period.first:g}:{period.last:g}."
        raise row.error("year", f"{text!r} is an interval of years", f"Give one number. {fix}")
    try:
        named = as_name(text) if re.match("[A-Za-z_]", text) else ""
        years = year_range(text) if is_range else [named or row.number("year")]
        for year in years:
            check_knot_year(model, parameter, year)
    except HivcalError as error:
        raise row.locate(error, "year") from None
    return years


def _check_range(prior: Prior, row: Row, given: dict[str, float]) -> None:
    parameter = prior.parameter
    for end, limit, value in zip(("low", "high"), LIMITS, prior.span, strict=True):
        if not parameter.allows(value):
            what = "this prior" if prior.is_bounded else "this prior's central 99%"
            problem = f"{what} reaches {value:.6g}, but {parameter.name} must be {parameter.valid_range}"
            column = end if end in given else next(iter(given))
            figure = row.figure(column)
            if parameter.high == 1 and figure and not figure.is_percent and 2 <= figure.size <= 100:
                raise row.error(column, problem, "Write a percentage as 0.084 or 8.4%.")
            raise row.error(column, problem, "Narrow it." if prior.is_bounded else f"Narrow it, or give it a {limit}.")


def _add(prior: Prior, row: Row, found: Found) -> None:
    first, first_row = found.setdefault(prior.column, (prior, row))
    if first != prior:
        problem = f"{prior.column} is also in row {first_row.index}"
        if bool(prior.step) != bool(first.step):
            raise row.error("year", problem, "Give a walk only the years after its first knot's.")
        raise row.error("parameter", problem, "Remove one.")
    if first_row is not row:
        row.warn(None, f"this repeats row {first_row.index}, and is left out")


def _one_for_each_row(found: Found) -> Iterable[tuple[Prior, Row]]:
    """So that a range of years has its mistake told once."""
    return {row.index: (prior, row) for prior, row in found.values()}.values()


def _with_walks_joined(model: Model, found: Found) -> list[Prior]:
    """In the model's order."""
    priors, rows, mistakes = {column: prior for column, (prior, _) in found.items()}, [], Mistakes()
    for prior, row in _one_for_each_row(found):
        if prior.step and isinstance(prior.step.yearly_sd, str):
            with mistakes:
                check_spread(prior.step.yearly_sd, priors, row, "sd")
    for column in in_model_order(model, found):
        with mistakes:
            rows.append(joined(*found[column], priors))
    mistakes.raise_any()
    return rows


def _warn_of_unit(row: Row, given: dict[str, float]) -> None:
    """Beside a prior, a unit mostly describes the parameter, as "% of acts" does, so it scales nothing."""
    for column in UNITS:
        with suppress(HivcalError):
            unit = parse_unit(row.text(column))
            figures = [row.figure(name) for name in given if name not in ("n", *LOGS)]
            if unit.power and any(figure and figure.size and not figure.unit.power for figure in figures):
                fix = "If the row's numbers are in that unit, write them plainly: 0.084 or 8.4%, and 12000."
                row.warn(column, f"the unit {unit.name} is not applied to a prior", fix)


def _check_among_others(prior: Prior, row: Row, found: Found) -> None:
    name, year = split_column(prior.column)
    if year is not None and name in found:
        other = found[name][1]
        raise other.error("year", f"the cell is empty, but {name} has a knot in row {row.index}", "Give it a year.")
    if isinstance(year, str) and year in found:
        earliest, latest = found[year][0].span
        if not limits.FIRST_YEAR <= earliest <= latest <= limits.LAST_YEAR:
            raise row.error("year", f"{year} is not a year", "Give a number, or a parameter that is a year.")
    if prior.tie and sum(other.tie == prior.tie for other, _ in found.values()) == 1:
        row.warn("tie", f"no other row has the tie {prior.tie!r}")
