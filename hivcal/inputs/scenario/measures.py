"""The `[[measure]]` and `[[goal]]` tables of a scenario: what is read from its runs, and what it aims at."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

from hivcal.engine.indicators import Subject, indicators_of, quantity
from hivcal.inputs.populations import tidy_population
from hivcal.inputs.readers.toml import Section
from hivcal.inputs.scenario.frame import WINDOW, Frame, Period, read_partnerships, read_populations, read_window
from hivcal.inputs.scenario.sweeps import sweep

GOAL_KINDS = {"value": 0, "at_least": 1, "at_most": -1}


@dataclass(frozen=True)
class Measure:
    """A cumulative indicator is counted between the two years. Any other is read at `to_year`."""

    indicator: str
    population: str
    versus: str
    from_year: float
    to_year: float
    partnership: str = ""

    @property
    def subject(self) -> Subject:
        return Subject(self.indicator, self.population, self.versus, self.partnership)


@dataclass(frozen=True)
class Goal:
    indicator: str
    population: str
    year: float
    value: float
    kind: str = "value"  # the key that gave it: one of `GOAL_KINDS`
    is_proportion: bool = False

    @property
    def side(self) -> int:
        """1 if more than the value will do, -1 if less will, and otherwise 0."""
        return GOAL_KINDS[self.kind]

    @property
    def subject(self) -> Subject:
        return Subject(self.indicator, self.population)


def read_measures(section: Section, frame: Frame, changed: Period | None) -> list[Measure]:
    """One for each indicator, population, partnership and period. The years default to those that are `changed`."""
    section.allow(("indicator", "population", "versus", "partnership", *WINDOW))
    model, measures = frame.model, []
    with section.locating():
        versus = tidy_population(model, section.text("versus", ""))
        populations = read_populations(section, model, "population", ["all"])
        partnerships = read_partnerships(section) or [""]
        for indicator, population, partnership in product(section.texts("indicator"), populations, partnerships):
            quantity(model, indicator, population, versus, partnership)  # refuses what the model can't give
            is_cumulative = model.indicator_named[indicator].is_cumulative
            if versus and is_cumulative:
                raise section.error(f"{indicator} can't have a versus", "Measure both populations, and divide.")
            for _, (one_period,) in sweep([section]):
                years = _measured_years(one_period, frame, changed, is_cumulative)
                measures.append(Measure(indicator, population, versus, *years, partnership))
    if not measures:
        raise section.error("indicator is empty", "Name at least one.")
    return measures


def _measured_years(section: Section, frame: Frame, changed: Period | None, is_cumulative: bool) -> Period:
    start, end = changed or (None, math.inf)
    if is_cumulative or "to_year" not in section or "duration_years" in section:
        return read_window(section, frame, start, min(end, frame.last_year))
    # A reading needs only its own year, which may be before the changes.
    year = section.number("to_year", None, frame.first_year, frame.last_year)
    return section.number("from_year", min(start or year, year), frame.first_year, year), year


def read_goal(section: Section, frame: Frame, start: float) -> Goal:
    section.allow(("indicator", "population", "year", *GOAL_KINDS))
    indicator = section.choice("indicator", indicators_of(frame.model))
    population = tidy_population(frame.model, section.text("population", "all")) or "all"
    is_proportion = quantity(frame.model, indicator, population).is_proportion
    year, kinds = section.number("year", None, start, frame.last_year), [key for key in GOAL_KINDS if key in section]
    if len(kinds) != 1:
        problem = f"has both {kinds[0]} and {kinds[1]}" if kinds else "has no value"
        raise section.error(problem, "Give one of value, at_least and at_most.")
    value = section.number(kinds[0], None, 0, 1 if is_proportion else math.inf)
    return Goal(indicator, population, year, value, kinds[0], is_proportion)
