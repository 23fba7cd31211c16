"""Reads the rows of the priors that are random walks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from hivcal.engine import Parameter, Series
from hivcal.engine.sets import split_column
from hivcal.inputs.readers.tables import Row, as_name
from hivcal.inputs.study.prior import Prior
from hivcal.inputs.study.spreads import spread_named_in
from hivcal.inputs.study.walks import WALK, Step, scale_of
from hivcal.inputs.uncertainty import NUMBERS


def step_size_named_in(row: Row) -> str:
    return spread_named_in(row, "sd") if as_name(row.text("distribution")) == WALK else ""


def read_step(row: Row, parameter: Parameter, year: float | str | None, low: float, high: float) -> Step:
    if not isinstance(parameter, Series):
        fix = "Declare it as a series in the model, or choose another distribution."
        raise row.error("distribution", f"{parameter.name} doesn't change with time, so it can't walk", fix)
    if not isinstance(year, float):
        raise row.error("year", "a walk needs the years of its knots", "Give one year, or a range: 1995:2025:5.")
    for column in NUMBERS:
        if column != "sd" and row.text(column):
            fix = "Leave it empty. The walk starts from the knot before, which has a row of its own."
            raise row.error(column, "this is filled, but a walk takes only sd", fix)
    yearly_sd = step_size_named_in(row) or row.number("sd")
    if yearly_sd is None or (isinstance(yearly_sd, float) and yearly_sd <= 0):
        fix = "Give the sd of one year's step: a number above 0, or a parameter's name."
        raise row.error("sd", "the cell is empty" if yearly_sd is None else f"{yearly_sd:g} is too small", fix)
    low, high = max(low, parameter.low), min(high, parameter.high)
    if low >= high:
        fix = f"Put min below max. {parameter.name} must be {parameter.valid_range}."
        raise row.error("min" if row.text("min") else "max", "this leaves the walk no room", fix)
    return Step(scale_of(parameter), yearly_sd, low, high)


def joined(prior: Prior, row: Row, priors: Mapping[str, Prior]) -> Prior:
    """A knot of a walk, joined to the knot before it. Any other prior stays as it is."""
    name, year = split_column(prior.column)
    if not (prior.step and isinstance(year, float)):
        return prior
    others = {other.year: other for other in priors.values() if other.parameter.name == name}
    before = max((one for one in others if isinstance(one, float) and one < year), default=-math.inf)
    for label in others:
        if isinstance(label, str) and priors[label].span[0] < year and priors[label].span[1] > before:
            fix = "Put a knot with a fixed year between it and the walk."
            raise row.error("year", f"the knot before this may be {others[label].column}, whose year is uncertain", fix)
    if before not in others:
        fix = f"Add a row for {name} in a year before {year:g}, with a distribution of its own."
        raise row.error("year", f"the walk of {name} has no first knot", fix)
    previous, scale = others[before], prior.step.scale
    if not previous.step and not math.isfinite(scale.forward(sum(previous.span) / 2)):
        problem = f"a walk on the {scale.name} scale can't leave {previous.span[0]:g}, the value of {previous.column}"
        raise row.error("year", problem, "Start it from a later knot, with a distribution of its own.")
    return replace(prior, step=replace(prior.step, previous=previous.column, years=year - before))
