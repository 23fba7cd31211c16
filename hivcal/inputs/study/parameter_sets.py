"""A table of parameter sets, one set a row."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hivcal.engine import Model, Parameter
from hivcal.engine.sets import BOOKKEEPING, ParameterSets, column_name, split_column
from hivcal.errors import HivcalError, Mistakes
from hivcal.inputs import limits
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.tables import InputTable, Row, read_table
from hivcal.inputs.study.priors import Priors, check_knot_count, check_knot_year, in_model_order, with_year


@dataclass(frozen=True)
class GivenSets:
    draws: np.ndarray
    sets: ParameterSets
    warnings: tuple[str, ...]


def read_parameter_sets(file: File, model: Model, priors: Priors) -> GivenSets:
    """A series that the table lists replaces the priors' series whole. What it leaves out must be fixed there."""
    by_name = {prior.parameter.name: prior.parameter for prior in priors.rows} | model.by_name
    table = read_table(file, "parameter sets", [*by_name, *BOOKKEEPING], name_of=lambda c: c.partition("@")[0])
    headers = _headers(table, model, by_name)
    listed = {split_column(column)[0] for column in headers}
    step_sizes = {prior.step.yearly_sd for prior in priors.rows if prior.step} - set(model.by_name)  # only priors' own
    if missing := dict.fromkeys(
        p.parameter.name for p in priors.sampled if p.parameter.name not in listed | step_sizes
    ):
        fix = "Add a column for each, or fix it in the priors."
        raise HivcalError(f"there are no values for {', '.join(missing)}", fix=fix, file=table.place)

    columns = tuple(in_model_order(model, headers))
    parameters = [by_name[split_column(column)[0]] for column in columns]
    values = np.empty((len(columns), len(table.body)))
    draws: dict[int, int] = {}
    mistakes = Mistakes()
    for index, row in enumerate(table):
        with mistakes:
            draw = _draw(row, index)
            if draws.setdefault(draw, row.index) != row.index:
                raise row.error("draw", f"draw {draw} is also in row {draws[draw]}", "Give each set its own number.")
        for place, (column, parameter) in enumerate(zip(columns, parameters, strict=True)):
            with mistakes:
                value = row.number(headers[column])
                if value is None or not parameter.allows(value):
                    problem = "the cell is empty" if value is None else f"{value:.10g} is out of range"
                    raise row.error(headers[column], problem, f"It must be {parameter.valid_range}.")
                values[place, index] = value
    mistakes.raise_any()
    fixed = {column: value for column, value in priors.fixed.items() if split_column(column)[0] not in listed}
    _warn_of_other_knots(table, priors, {*columns, *fixed})
    return GivenSets(np.array(list(draws), np.int64), ParameterSets(columns, values, fixed), tuple(table.warnings))


def _warn_of_other_knots(table: InputTable, priors: Priors, columns: set[str]) -> None:
    """A series that has only its sampled knots has most likely lost its fixed ones by mistake, so they are named."""
    left_out = [column for column in priors.by_column if column not in columns and "@" in column]
    differing = {*left_out, *(columns - set(priors.by_column))}
    own_knots = {split_column(column)[0] for column in differing if column not in priors.fixed}
    if own_knots:
        table.warn(f"{', '.join(sorted(own_knots))}: the knots here differ from the priors', and replace them.")
    if lost := [column for column in left_out if split_column(column)[0] not in own_knots]:
        series = ", ".join(dict.fromkeys(split_column(column)[0] for column in lost))
        values = ", ".join(f"{column} = {priors.fixed[column]:.10g}" for column in lost)
        table.warn(
            f"{series}: the knots here differ from the priors', and replace them. These fixed knots are dropped, so "
            f"the results aren't those of the study's model: {values}.",
            "To keep them, add a column for each. A run's posterior has them all.",
        )


def _headers(table: InputTable, model: Model, by_name: Mapping[str, Parameter]) -> Mapping[str, str]:
    """Each parameter or knot, and the header that it is under."""
    headers: dict[str, str] = {}
    for header in table.columns:
        name, year = split_column(header.replace(",", "."))
        if name in BOOKKEEPING:
            continue
        try:
            check_knot_year(model, by_name[name], year)
            column = with_year(model, column_name(name, year))
            if column in headers or (year is not None and name in table.columns):
                raise HivcalError(f"this clashes with the column {headers.get(column, name)}", fix="Remove one.")
        except HivcalError as error:
            raise error.at(table.place, table.header_row, header) from None
        headers[column] = header
    check_knot_count(headers, table.place)
    if len(table.body) > limits.SIZE:
        raise HivcalError(f"has more than the limit of {limits.SIZE:,} sets", fix="Split it.", file=table.place)
    return headers


def _draw(row: Row, index: int) -> int:
    draw = row.number("draw") if "draw" in row.table.columns else float(index)
    if draw is None or not draw.is_integer() or abs(draw) > 2**53:
        raise row.error("draw", f"{row.text('draw')!r} is not a whole number", "Number the sets, or drop the column.")
    return int(draw)
