"""Answers a budget's question: chooses each split on some sets, and judges it on the others."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from hivcal.analysis.budgets import judging
from hivcal.analysis.budgets.least_money import LeastMoney
from hivcal.analysis.budgets.lockstep import in_lockstep, under_each
from hivcal.analysis.budgets.ranges import ranges_of
from hivcal.analysis.budgets.regret import hindsight_of, worth_learning
from hivcal.analysis.budgets.setting import Setting
from hivcal.errors import HivcalError

SETS_FOR_INFORMATION = 160
SETS_FOR_ANOTHER_HORIZON = 24
Tables = dict[str, pd.DataFrame]


def allocation_of(setting: Setting, inputs: pd.DataFrame, announce: Callable[[str], object]) -> Tables:
    """`inputs` has each set's uncertain parameters, costs and effects. `announce` is told of each stage."""
    parts = defaultdict(list)
    for total, tables in _by_total(setting, inputs, announce):
        for name, table in tables.items():
            parts[name].append(table.assign(total=total)[["total", *table]])
    found = {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}
    announce("other budgets")
    totals = found["spending"].total.unique()
    return found | {"curve": judging.curve(setting, totals), "programmes": judging.as_understood(setting)}


def _by_total(
    setting: Setting, inputs: pd.DataFrame, announce: Callable[[str], object]
) -> Iterator[tuple[float, Tables]]:
    if setting.question.goals:
        announce("the least money")
        best = _least_money(setting)
        announce("judging")
        yield float(best.sum()), judging.tables_of(setting, best.sum(), best) | {"goals": judging.goals(setting, best)}
    for total in setting.question.totals:
        yield total, _best_split(setting, total, inputs, announce)


def _best_split(setting: Setting, total: float, inputs: pd.DataFrame, announce: Callable[[str], object]) -> Tables:
    search, choosing = setting.search(total), setting.choosing
    announce(f"{total:,.0f}: searching")
    optima = search.optima(setting.today, choosing)
    best, proportional = optima[0], search.bounds.proportional(total, setting.today)

    announce(f"{total:,.0f}: ranges")
    rival = proportional if setting.today.any() else setting.today
    least, plain = under_each(search.outcome, [best, rival], choosing).mean(axis=1)
    ranges = ranges_of(search, best, plain - least, choosing)

    announce(f"{total:,.0f}: judging")
    tables = judging.tables_of(setting, total, best, ranges)

    announce(f"{total:,.0f}: regret")
    hindsight = hindsight_of(search, optima, {"best": best, "proportional": proportional}, setting.detailed)
    by_rule = pd.DataFrame({"draw": setting.draws[setting.detailed]} | hindsight.regrets)
    tables["regret"] = by_rule.melt("draw", var_name="split", value_name="regret")
    sets = setting.judging[:SETS_FOR_INFORMATION]
    tables["information"] = worth_learning(search, best, hindsight, sets, inputs.iloc[sets], setting.copies[sets])

    announce(f"{total:,.0f}: another horizon")
    tables["horizon"] = _at_the_other_horizon(setting, total, best, proportional)
    return tables


def _at_the_other_horizon(setting: Setting, total: float, best: np.ndarray, proportional: np.ndarray) -> pd.DataFrame:
    """The split to which a search goes on from this one, and what each gains there over the proportional split."""
    search = setting.search(total, setting.other_horizon)
    descent = search.descent(best, setting.choosing[:SETS_FOR_ANOTHER_HORIZON], setting.accuracy.rough)
    (other,) = in_lockstep(search.outcome, [descent])
    plain, kept, moved = under_each(search.outcome, [proportional, best, other], setting.detailed).mean(axis=1)
    if moved >= kept:
        other, moved = best, kept
    gains = {"gain": plain - moved, "gain_of_best": plain - kept}
    return pd.DataFrame(
        {"to_year": setting.other_horizon.to_year, "programme": setting.programmes.names, "spending": other} | gains
    )


def _least_money(setting: Setting) -> np.ndarray:
    question, attained = setting.question, setting.attained()
    wanted = np.array([goal.value for goal in question.goals])
    yardsticks = np.where([goal.is_at_least for goal in question.goals], 1, -1) * np.where(wanted, abs(wanted), 1)

    def margins(spending: np.ndarray, sets: np.ndarray) -> np.ndarray:
        return (attained(spending, sets) - wanted) / yardsticks

    found = LeastMoney(margins, setting.bounds, question.chance, setting.accuracy).find(setting.today, setting.choosing)
    if found.is_enough:
        return found.spending
    nearest = zip(question.goals, wanted + found.margins * yardsticks, found.margins, strict=True)
    misses = [f"{goal.text!r} gets to {goal.worded(value)}" for goal, value, margin in nearest if margin < 0]
    among = "on average" if question.chance is None else f"in {question.chance:.0%} of the sets"
    problem = f"no budget meets the goal{'s' * (len(wanted) > 1)}: at best, {' and '.join(misses)}, {among}"
    fix = "Ease it, give it a later year, or add a programme that bears on it. A maximum or a saturation may be why."
    raise HivcalError(problem, fix=fix)
