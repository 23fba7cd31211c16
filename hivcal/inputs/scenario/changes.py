"""The `[[change]]` tables of a scenario."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hivcal.engine import Lever, Model
from hivcal.engine.prep import BASELINE_EFFICACY, BASELINE_SHARE, prep_tables
from hivcal.errors import unknown
from hivcal.inputs.distributions import Distribution
from hivcal.inputs.readers.toml import Section
from hivcal.inputs.scenario.amounts import read_amount
from hivcal.inputs.scenario.frame import WINDOW, Frame, read_partnerships, read_populations, read_window
from hivcal.inputs.scenario.measures import Goal, read_goal
from hivcal.inputs.scenario.prep import PREP_KEYS, Prep, prep_cells, read_prep
from hivcal.inputs.scenario.programmes import PROGRAMME_LEVERS, SHORTEST_ART_RAMP, Programme, lever_for
from hivcal.inputs.scenario.slots import Limits, match_slots, select_slots

ACTIONS = ("multiply", "set", "freeze", "same_as", "reach", "fit")
LIMITS = ("population", "partner", "partnership")
LARGEST_MULTIPLIER = 1e6
MOST_PEOPLE = 1e10


@dataclass(frozen=True)
class Change:
    """One of `ACTIONS` on some of a lever's slots. `set` has an `amount`, and `multiply` that or a `distribution`."""

    lever: str
    slots: tuple[int, ...]  # for PrEP, cells
    action: str
    start: float
    end: float = math.inf
    ramp: float = 0.0
    amount: float = 1.0
    sources: tuple[int, ...] = ()  # for same_as, the slot that each one copies
    goal: Goal | None = None  # for reach
    bounds: tuple[float, float] | None = None  # for fit, the multiplier's least and most
    distribution: Distribution | None = None
    population: str = "all"  # as its results name it
    prep: Prep | None = None
    programme: Programme | None = None  # with which `amount` is of the programme's number, and not of the lever

    @property
    def last_year(self) -> float:
        """Its end, or that of its recovery."""
        return round(self.end + self.programme.recovery, 9) if self.programme else self.end

    @property
    def edges(self) -> tuple[float, ...]:
        """The years at which its course turns, and so at which the time grid must stop."""
        return self.start, min(self.start + self.ramp, self.end), self.end, self.last_year

    @property
    def sampled(self) -> Distribution | None:
        """The distribution of its multiplier, or of PrEP's efficacy."""
        efficacy = self.prep.efficacy if self.prep else None
        if efficacy is None or isinstance(efficacy, float):
            return self.distribution
        return efficacy


def find_lever(model: Model, name: str) -> Lever:
    if name == "prep" and model.has_prep:
        return prep_tables(model)[0]
    if name not in lever_names(model):
        raise unknown(f"lever of the {model.name} model", name, lever_names(model))
    return model.lever_named[name]


def lever_names(model: Model) -> list[str]:
    """The baseline's own PrEP is changed as any other is."""
    if not model.has_prep:
        return list(model.lever_named)
    return [*(name for name in model.lever_named if name not in (BASELINE_SHARE, BASELINE_EFFICACY)), "prep"]


def read_change(section: Section, frame: Frame) -> Change:
    section.allow(("lever", "indicator", *ACTIONS, *LIMITS, *WINDOW, "ramp_years", "recovery_years", *PREP_KEYS))
    model, action = frame.model, _action_of(section)
    start, end = read_window(section, frame)
    ramp = section.number("ramp_years", 0, 0, frame.last_year - frame.first_year)
    with section.locating():
        limits = _read_limits(section, model)
        if "indicator" in section:
            name = lever_for(model, section.choice("indicator", PROGRAMME_LEVERS), limits.population)
        else:
            name = section.text("lever")
        lever = find_lever(model, name)
        is_prep = name == "prep" and model.has_prep
        slots = tuple(prep_cells(model, limits) if is_prep else select_slots(model, lever, limits))
        change = Change(lever.name, slots, action, start, end, ramp, population=", ".join(limits.population))
        if is_prep:
            change = replace(change, prep=read_prep(section, action, model))
        elif strays := [key for key in PREP_KEYS if key in section]:
            raise section.error(f"{strays[0]} is for hivcal's own lever prep", "Remove it.")
        if "indicator" in section:
            return _read_programme(change, section, frame, limits)
        if "recovery_years" in section:
            raise section.error("recovery_years is for a change of an indicator", "Remove it, or add a second change.")
        return _read_action(change, section, frame, lever)


def _action_of(section: Section) -> str:
    actions = [key for key in ACTIONS if key in section]
    if "freeze" in actions and not section.flag("freeze"):
        actions.remove("freeze")
    if len(actions) != 1:
        problem = f"has both {actions[0]} and {actions[1]}" if actions else "doesn't say what to do"
        raise section.error(problem, f"Give one of: {', '.join(ACTIONS)}.")
    return actions[0]


def _read_action(change: Change, section: Section, frame: Frame, lever: Lever) -> Change:
    action = change.action
    if lever.unit == "relative" and action not in ("multiply", "reach", "fit") and section.entries[action] != 0:
        raise section.error(f"{lever.name} has no level of its own to {action.split('_')[0]}", "Use multiply or reach.")
    match action:
        case "multiply":
            amount = read_amount(section, action, LARGEST_MULTIPLIER)
            return replace(change, amount=amount) if isinstance(amount, float) else replace(change, distribution=amount)
        case "set":
            most = 1 if lever.unit == "proportion" else LARGEST_MULTIPLIER
            return replace(change, amount=section.number(action, None, 0, most))
        case "same_as":
            sources = match_slots(frame.model, lever, change.slots, _read_same_as(section, frame.model))
            return replace(change, sources=tuple(sources))
        case "reach":
            return replace(change, goal=read_goal(section.section(action), frame, change.start))
        case "fit":
            return replace(change, bounds=_read_bounds(section))
    return change


def _read_programme(change: Change, section: Section, frame: Frame, limits: Limits) -> Change:
    model, indicator = frame.model, section.text("indicator")
    if "lever" in section:
        raise section.error("has both lever and indicator", "Give one.")
    if change.action not in ("set", "multiply"):
        raise section.error(f"{indicator} can't have {change.action}", "Use set, or multiply the baseline's number.")
    amount = section.number(change.action, None, 0, MOST_PEOPLE if change.action == "set" else LARGEST_MULTIPLIER)
    if change.action == "set" and 0 < amount < 1:
        raise section.error(
            f"set is {amount:g}, but {indicator} is a number", "For a share of the baseline's, use multiply."
        )
    if "recovery_years" in section and change.end == math.inf:
        raise section.error("has recovery_years, but never ends", "Add to_year or duration_years.")
    return _as_programme(
        model, replace(change, amount=amount), indicator, limits, section.number("recovery_years", 0, 0, 1000)
    )


def programme_change(
    model: Model, indicator: str, populations: Sequence[str], start: float, end: float = math.inf, ramp: float = 0.0
) -> Change:
    """One that holds a number other than PrEP's to the baseline's, for a caller that works out its own."""
    limits, lever = Limits(populations), find_lever(model, lever_for(model, indicator, populations))
    slots = tuple(select_slots(model, lever, limits))
    change = Change(lever.name, slots, "multiply", start, end, ramp, population=", ".join(populations))
    return _as_programme(model, change, indicator, limits, 0.0)


def _as_programme(model: Model, change: Change, indicator: str, limits: Limits, recovery: float) -> Change:
    programme = Programme(indicator, tuple(limits.population), recovery)
    if programme.is_gradual:
        change = replace(change, ramp=max(change.ramp, SHORTEST_ART_RAMP))
        if "art_dropout" in model.lever_named:
            slots = select_slots(model, model.lever_named["art_dropout"], limits)
            programme = replace(programme, dropout_slots=tuple(slots))
    return replace(change, programme=programme)


def _read_limits(section: Section, model: Model) -> Limits:
    population = read_populations(section, model, "population", ["all"])
    return Limits(population, read_populations(section, model, "partner", []), read_partnerships(section))


def _read_same_as(section: Section, model: Model) -> Limits:
    given = section.entries["same_as"]
    like = Section(given if isinstance(given, dict) else {"population": given}, f"{section.place}, same_as")
    like.allow(LIMITS)
    return _read_limits(like, model)


def _read_bounds(section: Section) -> tuple[float, float]:
    given = section.entries["fit"]
    if isinstance(given, list) and len(given) == 2:
        low, high = (Section({"fit": end}, section.place).number("fit", None, 0, LARGEST_MULTIPLIER) for end in given)
        if low < high:
            return low, high
    raise section.error(f"fit is {given!r}", "Give the multiplier's least and then its most, as in fit = [0, 1].")
