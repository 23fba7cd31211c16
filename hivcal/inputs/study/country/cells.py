"""The kinds of cell that a country's tables share."""

from __future__ import annotations

from collections.abc import Sequence

from hivcal.engine import Model
from hivcal.errors import HivcalError
from hivcal.inputs.populations import tidy_population
from hivcal.inputs.readers.tables import Row


def amount_in(row: Row, column: str, is_share: bool) -> float:
    value = row.number(column)
    if value is None or value < 0:
        raise row.error(column, "this must be a number from 0 up", "Correct it, or remove the row.")
    if is_share and value > 1:
        raise row.error(column, f"it is {value:g}, but a share is at most 1", "Write a percentage as 0.84 or 84%.")
    if not is_share and "%" in row.text(column):
        raise row.error(column, "this is a percentage, where a number is needed", "Give it as a coverage.")
    return value


def people_in(row: Row, model: Model, choices: Sequence[str]) -> str:
    """The one of these populations that the row names, in any of the ways that a target may."""
    try:
        people = model.people[tidy_population(model, row.text("population"))]
    except HivcalError as error:
        raise row.locate(error, "population") from None
    for choice in choices:
        if model.people[choice] == people:
            return choice
    problem = f"the model can't follow a count for {row.text('population')!r}"
    raise row.error("population", problem, f"Use one of: {', '.join(choices)}.")
