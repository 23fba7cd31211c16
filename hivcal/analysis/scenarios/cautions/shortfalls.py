"""Goals and programmes' numbers that aren't met, or that are met by making things worse."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hivcal.analysis.scenarios.cautions.levels import Levels
from hivcal.analysis.scenarios.cautions.words import amount, listed, named, sentence
from hivcal.analysis.scenarios.counterfactuals import Answer, Question
from hivcal.analysis.scenarios.multipliers import GOAL_REACHED, REACH_GRID, relative_miss
from hivcal.engine import Model
from hivcal.engine.indicators import quantity
from hivcal.engine.levers import UNITS
from hivcal.engine.steering import MOST_MULTIPLE, PROGRAMME_REACHED
from hivcal.inputs.scenario.changes import Change, find_lever
from hivcal.inputs.scenario.measures import Goal
from hivcal.inputs.scenario.scenarios import Variant

HARMFUL_LEVERS = ("partners", "art_dropout", "susceptibility", "transmission")
HARMS = ("prevalence", "incidence", "infections", "deaths", "with_hiv", "transmission", "positivity")  # ends of names
NOTICEABLE = 1e-3  # a multiplier nearer to 1 than this has hardly moved


def of_goals(model: Model, question: Question, answer: Answer, draws: np.ndarray) -> Iterator[str]:
    variant = question.variant
    is_missed = abs(relative_miss(answer.attained, variant.goals)) > GOAL_REACHED
    multipliers = dict(zip(variant.free_changes, answer.multipliers.T, strict=True))
    owners = [(index, change) for index, change in enumerate(variant.changes) if change.goal]
    for column, ((index, change), goal) in enumerate(zip(owners, variant.goals, strict=False)):
        found, name = multipliers[index], named(index, change)
        usual = answer.baseline[
            :, question.years.index(goal.year), question.quantities.index(quantity(model, *goal.subject))
        ]
        is_worsened = _is_worsened(change, goal, found, usual)
        if (is_short := is_missed[:, column] & ~is_worsened).any():
            typical = _typical(is_short, answer.attained[:, column])
            why = _why_out_of_reach(model, change, goal, found[typical], answer.attained[typical, column])
            which = _which(draws, is_short, "reach")
            yield f"{_so_many(draws, is_short)} can't reach a goal, that of {name}. {why} {which}"
        if is_worsened.any():
            yield _already_past(name, change, goal, draws, is_worsened, found, is_missed[:, column])
        if goal.side and (found == 1).all() and not is_missed[:, column].any():
            yield sentence(f"{name} does nothing, as every set meets its goal without it.")
    is_short = np.asarray(is_missed[:, len(owners) :].any(axis=1))
    if is_short.any():
        why = _why_not_fitted(variant, {index: found[is_short] for index, found in multipliers.items()})
        yield f"{_so_many(draws, is_short)} can't reach a goal. {why} {_which(draws, is_short, 'reach')}"


def of_programmes(variant: Variant, answer: Answer, draws: np.ndarray, levels: Levels) -> Iterator[str]:
    programmes = [(index, change) for index, change in enumerate(variant.changes) if change.programme]
    for (index, change), shortfalls in zip(programmes, answer.shortfalls.T, strict=True):
        for is_missed in shortfalls["miss"] < -PROGRAMME_REACHED, shortfalls["miss"] > PROGRAMME_REACHED:
            if not is_missed.any():
                continue
            worst = shortfalls[_typical(is_missed, shortfalls["miss"])]
            rivals = [
                named(*other) for other in enumerate(variant.changes) if _are_rivals(change, other[1], worst["year"])
            ]
            if worst["miss"] > 0:
                why = _why_too_many(change, worst, rivals)
            else:
                why = _why_too_few(change, worst, rivals, levels.is_at_zero(variant, answer, change, worst["year"]))
            yield (
                f"{_so_many(draws, is_missed)} can't keep to a programme's number, that of {named(index, change)}. "
                f"{why} {_which(draws, is_missed, 'programmes')}"
            )


def _is_worsened(change: Change, goal: Goal, multipliers: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Which sets were past an exact goal, and were pulled back to it."""
    if goal.side:
        return np.zeros(len(multipliers), bool)
    if change.lever in HARMFUL_LEVERS:
        return multipliers > 1 + NOTICEABLE
    if change.lever in UNITS or change.prep:
        return multipliers < 1 - NOTICEABLE
    is_past = usual < goal.value if goal.indicator.endswith(HARMS) else usual > goal.value
    return is_past & (abs(multipliers - 1) > NOTICEABLE)


def _already_past(
    name: str,
    change: Change,
    goal: Goal,
    draws: np.ndarray,
    is_past: np.ndarray,
    found: np.ndarray,
    is_missed: np.ndarray,
) -> str:
    typical, wanted = found[_typical(is_past, found)], amount(goal.value, goal.is_proportion)
    moved, limit = "lowered" if typical < 1 else "raised", "at_most" if goal.indicator.endswith(HARMS) else "at_least"
    still = f" Even so, {_so_many(draws, is_past & is_missed)} stay past it." if (is_past & is_missed).any() else ""
    return (
        f"{_so_many(draws, is_past)} are already past the goal of {name}. So it {moved} "
        f"{change.lever}, typically to {typical:.2g} times its level, to bring {goal.indicator} back to {wanted}."
        f"{still} To leave such sets alone, give {limit} in place of value."
    )


def _why_out_of_reach(model: Model, change: Change, goal: Goal, multiplier: float, attained: float) -> str:
    outcome = f"{goal.indicator} is typically {amount(attained, goal.is_proportion)} in {goal.year:.10g}"
    if multiplier == 1:
        return f"No multiple of {change.lever} brings it nearer: {outcome}."
    if multiplier in (REACH_GRID[0], REACH_GRID[-1]):
        return f"Even with {change.lever} at {multiplier:g} times its level, {outcome}."
    if find_lever(model, change.lever).highest < math.inf:
        return f"Even with {change.lever} at its highest, {outcome}."
    return f"The best multiple of {change.lever} is about {amount(multiplier)}, with which {outcome}."


def _why_not_fitted(variant: Variant, multipliers: dict[int, np.ndarray]) -> str:
    fitted = [(index, change) for index, change in enumerate(variant.changes) if change.bounds]
    if stuck := [named(*one) for one in fitted if np.isin(multipliers[one[0]], one[1].bounds or ()).mean() >= 0.5]:
        return f"In most of them, fit is at a bound in {listed(stuck, 'and')}."
    if len(variant.shared_goals) > len(fitted):
        return "There are more goals than changes with fit."
    return "No multipliers were found, within the bounds of fit, that meet all the goals at once."


def _why_too_few(change: Change, worst: np.void, rivals: list[str], is_at_zero: bool) -> str:
    assert change.programme
    most, year, indicator = f"about {amount(worst['attained'])}", f"{worst['year']:.6g}", change.programme.indicator
    if change.prep and change.prep.efficacy is not None:
        if rivals:
            return (
                f"The group is too small to share with {listed(rivals, 'and')}, which leaves {most} people in {year}."
            )
        whom = "there are" if change.population == "all" else f"{change.population} has"
        return f"The group is too small: {whom} only {most} HIV-negative people in {year}."
    if indicator == "circumcisions":
        return (
            f"Too few uncircumcised men are left, or the rate is at its limit: there are only {most} a year in {year}."
        )
    if is_at_zero and change.prep:
        return f"The baseline has no PrEP for those people in {year} to scale up. Give an efficacy, to start some."
    if is_at_zero:
        return f"For those people {change.lever} is 0 in {year}, so there is nothing to scale up. Set it too."
    found = f"Even with {change.lever} at {MOST_MULTIPLE:g} times its level, {indicator} is only {most} in {year}."
    if change.programme.is_gradual and abs(worst["last_miss"]) <= PROGRAMME_REACHED:
        return f"{found} It catches up later, so a longer ramp_years would help."
    if change.lever == "art_initiation":
        return f"{found} Too few people are waiting to start ART: lower the number, or raise testing too."
    return found


def _why_too_many(change: Change, worst: np.void, rivals: list[str]) -> str:
    assert change.programme
    least = f"{change.programme.indicator} is still about {amount(worst['attained'])} in {worst['year']:.6g}"
    if rivals:
        return f"Some of the same people are in {listed(rivals, 'and')}, and with those alone {least}."
    if change.programme.is_gradual and not change.programme.dropout_slots:
        return f"The model has no lever art_dropout, so it can only stop starts, and {least}."
    if change.programme.is_gradual:
        return f"People can't leave ART that fast: {least}. A longer ramp_years would help."
    return f"Even with {change.lever} at its least, {least}."


def _are_rivals(change: Change, other: Change, year: float) -> bool:
    """Whether the other serves some of the same people then, by a number or by another product of PrEP."""
    serves = other.programme or (
        change.prep and other.prep and other.amount and not other.prep.is_of(change.prep.product)
    )
    is_alike = other is not change and other.lever == change.lever and not set(change.slots).isdisjoint(other.slots)
    return bool(serves) and is_alike and other.start <= year <= other.last_year


def _typical(is_among: np.ndarray, values: np.ndarray) -> int:
    """The row whose value is the median of those."""
    rows = np.flatnonzero(is_among)
    return int(rows[np.argsort(values[rows])[len(rows) // 2]])


def _so_many(draws: np.ndarray, is_among: np.ndarray) -> str:
    return f"{len(np.unique(draws[is_among])):,} of {len(np.unique(draws)):,} sets"


def _which(draws: np.ndarray, is_among: np.ndarray, table: str) -> str:
    return f"They go as near as they can: see {table}.parquet, for draws {listed(np.unique(draws[is_among]).tolist())}."
