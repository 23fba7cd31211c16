"""The options of `hivcal allocate`, as text from a shell or as values from Python."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from hivcal.engine import Model
from hivcal.engine.indicators import Subject, indicators_of, quantity
from hivcal.errors import HivcalError, unknown
from hivcal.inputs.budgets.programmes import Programmes
from hivcal.inputs.economics.costs import Costs
from hivcal.inputs.economics.question import Horizon
from hivcal.inputs.options import NumberOrText, as_list, number_or_nan
from hivcal.inputs.populations import tidy_population
from hivcal.inputs.readers.figures import Figure, parse_figure
from hivcal.inputs.readers.tables import as_name

DALYS = "dalys"
AVERTED = "_averted"
MOST_TOTALS, MOST_GOALS = 20, 20
TERM = re.compile(r"(?:([0-9.]+(?:e-?[0-9]+)?) ?[*×]? ?)?([a-z]\w*)")
GOAL = re.compile(r"(\w+)(?: (?:among|in|of) (.+?))? ?(>=|<=|≥|≤|>|<) ?(.+?) (?:in|by) (\S+)")
GOAL_FORM = "Write it in quotes, as 'diagnosed >= 95% in 2030' or 'incidence among fsw <= 1% in 2030'."
WITH_THOUSANDS = re.compile(r"(?<![0-9.])[0-9]{1,3}(,[0-9]{3})+(?![0-9%])")


@dataclass(frozen=True)
class Requirement:
    """A `--goal`. A total is counted from the first year, and what is averted is against today's spending."""

    text: str
    subject: Subject
    is_averted: bool
    is_at_least: bool
    value: float
    year: float
    is_percent: bool

    def worded(self, value: float) -> str:
        return f"{100 * value:.4g}%" if self.is_percent else f"{value:,.6g}"


@dataclass(frozen=True)
class BudgetQuestion:
    """All that decides an allocation, besides the posterior. It has either `totals` or `goals`."""

    programmes: Programmes
    horizon: Horizon
    ramp: float
    weights: dict[str, float]  # of the outcomes whose sum is minimised
    costs: Costs | None  # for the weights of DALYs
    totals: tuple[float, ...]
    goals: tuple[Requirement, ...]
    chance: float | None  # the share of sets that must meet each goal. With none, their mean must
    sets: int | None  # to choose on
    seed: int

    @property
    def objective(self) -> str:
        return " + ".join(name if weight == 1 else f"{weight:g} {name}" for name, weight in self.weights.items())


def outcomes_of(model: Model) -> list[str]:
    """What can be added up over time: events, and person-years."""
    return [name for name, one in model.indicator_named.items() if one.is_count and not one.is_cumulative]


def read_weights(given: str, model: Model) -> dict[str, float]:
    """Of `infections + 5 deaths`."""
    weights: dict[str, float] = {}
    for term in str(given).lower().split("+"):
        parts = TERM.fullmatch(" ".join(term.split()))
        weight = number_or_nan(parts[1] or 1) if parts else math.nan
        if not (parts and weight > 0):
            fix = "Give an outcome, such as infections, or a sum with positive weights: 'infections + 5 deaths'."
            raise HivcalError(f"--minimise is {given!r}", fix=fix)
        name = parts[2].removeprefix("cumulative_")
        if name not in (choices := [*outcomes_of(model), DALYS]):
            raise unknown("outcome to minimise", parts[2], choices)
        weights[name] = weights.get(name, 0.0) + weight
    return weights


def read_totals(given: NumberOrText | Iterable[NumberOrText] | None, programmes: Programmes) -> tuple[float, ...]:
    """Each is money, or a percentage of today's. The default is today's."""
    today, totals = float(programmes.today.sum()), []
    for text in map(str, as_list(given) or ["100%"]):
        if WITH_THOUSANDS.search(text):
            fix = "Commas separate totals, so write thousands without one, as in 2000000 or 2m. Or repeat --total."
            raise HivcalError(f"--total {text} could be one number or several", fix=fix)
        totals += [_total(part.strip(), today) for part in text.split(",")]
    if len(totals) > MOST_TOTALS:
        raise HivcalError(f"there are more than {MOST_TOTALS} totals", fix="Give fewer.")
    for total in totals:
        _check_limits(total, programmes)
    return tuple(dict.fromkeys(totals))


def _total(text: str, today: float) -> float:
    figure = _plain_figure(text)
    if figure is None or figure.size < 0:
        raise HivcalError(f"--total is {text!r}", fix="Give money a year, as in 2e6, or a share of today's, as in 80%.")
    if figure.is_percent:
        if not today:
            raise HivcalError("nothing is spent today", fix="Give --total as money a year, such as 2e6.")
        return figure.size * today
    if 0 < figure.size <= min(500, today / 1000):
        share = figure.size if figure.size > 5 else 100 * figure.size
        fix = f"For a share of today's, write {share:g}%."
        raise HivcalError(f"--total {text} would be read as money, beside {today:,.0f} today", fix=fix)
    return figure.size


def _plain_figure(text: str) -> Figure | None:
    try:
        figure = parse_figure(text)
    except HivcalError:
        return None
    return figure if figure and figure.value is not None and not figure.low else None


def _check_limits(total: float, programmes: Programmes) -> None:
    floors, ceilings = sum(one.minimum for one in programmes.rows), sum(one.maximum for one in programmes.rows)
    if floors > total and not math.isclose(floors, total):
        held = ", ".join(f"{one.name} {one.minimum:,.0f}" for one in programmes.rows if one.minimum)
        problem = f"the minimums add up to {floors:,.0f} ({held}), which is above the total of {total:,.0f}"
        fix = "Lower a minimum, or raise --total. An overhead with no minimum stays at today's spending."
        raise HivcalError(problem, fix=fix, file=programmes.file.path, column="minimum")
    if ceilings < total and not math.isclose(ceilings, total):
        problem = f"the maximums add up to {ceilings:,.0f}, so the total of {total:,.0f} can't be spent"
        raise HivcalError(
            problem, fix="Raise a maximum, or lower --total.", file=programmes.file.path, column="maximum"
        )


def read_requirements(given: str | Iterable[str] | None, model: Model, horizon: Horizon) -> tuple[Requirement, ...]:
    goals = []
    for text in dict.fromkeys(" ".join(str(one).split()) for one in as_list(given)):
        try:
            goals.append(_requirement(text, model, horizon))
        except HivcalError as error:
            raise HivcalError(f"--goal {text!r}: {error.problem}", fix=error.fix) from None
    if len(goals) > MOST_GOALS:
        raise HivcalError(f"there are more than {MOST_GOALS} goals", fix="Give fewer.")
    return tuple(goals)


def _requirement(text: str, model: Model, horizon: Horizon) -> Requirement:
    parts = GOAL.fullmatch(text.lower())
    figure = _plain_figure(parts[4]) if parts else None
    if not (parts and figure):
        raise HivcalError("this can't be read", fix=GOAL_FORM)
    name, year = as_name(parts[1]), number_or_nan(parts[5])
    if is_averted := name.endswith(AVERTED):
        name = f"cumulative_{name.removesuffix(AVERTED)}"
    if name not in model.indicator_named:
        raise unknown("indicator", parts[1], indicators_of(model))
    subject = Subject(name, tidy_population(model, parts[2] or "") or "all")
    if quantity(model, *subject).is_proportion and figure.size > 1:
        raise HivcalError(f"{name} is a share, and can't be {parts[4]}", fix="Write a percentage with its sign: 95%.")
    if figure.is_percent and model.indicator_named[name].is_count:
        raise HivcalError(f"{parts[1]} is a number, and not a share", fix="Give the number that is wanted.")
    if not horizon.from_year < year <= horizon.to_year:
        fix = f"Give a year after {horizon.from_year:g}, up to --to-year, which is {horizon.to_year:g}."
        raise HivcalError(f"{parts[5]} isn't within the budget's years", fix=fix)
    return Requirement(text, subject, is_averted, parts[3][0] in ">≥", figure.size, year, figure.is_percent)


def read_chance(given: NumberOrText | None) -> float | None:
    if given is None:
        return None
    figure = _plain_figure(str(given))
    if figure is None or not 0 < figure.size < 1:
        raise HivcalError(f"--chance is {given!r}", fix="Give a share between 0% and 100%, such as 80%.")
    return figure.size


def read_ramp(given: NumberOrText, horizon: Horizon) -> float:
    ramp, length = number_or_nan(given), horizon.to_year - horizon.from_year
    if not 0 <= ramp <= length:
        raise HivcalError(f"--ramp-years is {given!r}", fix=f"Give years from 0 to {length:g}.")
    return ramp
