"""What a split does and costs, on the sets that had no part in choosing it. Splits are compared within each set."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hivcal.analysis.budgets.lockstep import under_each
from hivcal.analysis.budgets.payments import Payments, lengths_between, payments_of, person_years, progress_between
from hivcal.analysis.budgets.setting import Setting
from hivcal.analysis.quantiles import summarise
from hivcal.engine.indicators import quantity

SPLITS = ("today", "proportional", "best")
LEAST_MARGIN = 1e-3  # of a programme's scale: the extra spending whose return is measured
CURVE = np.linspace(0.5, 1.25, 7)  # from a share of the least total to a multiple of the largest


def tables_of(
    setting: Setting, total: float, best: np.ndarray, ranges: np.ndarray | None = None
) -> dict[str, pd.DataFrame]:
    proportional = setting.bounds.within(total).proportional(total, setting.today)
    draws = _draws(setting, [setting.today, proportional, best])
    years, paid = _paid(setting, best, is_discounted=False)
    curves = setting.reconciled.curves.take(setting.judging)
    has_coverage = [bool(programme.effects) for programme in setting.programmes.rows]
    low, high = np.full((2, len(best)), np.nan) if ranges is None else ranges.T
    budgeted, spent = paid.budgeted.sum(axis=(0, 1)), paid.spent.sum(axis=(0, 1))
    spending = {
        "programme": setting.programmes.names,
        "today": setting.today,
        "proportional": proportional,
        "spending": best,
        "range_low": low,
        "range_high": high,
        "coverage_today": np.where(has_coverage, curves.coverage(setting.today).mean(axis=0), np.nan),
        "coverage": np.where(has_coverage, curves.coverage(best).mean(axis=0), np.nan),
        **_marginal_costs(setting, total, best),
        "unspent_share": np.divide(budgeted - spent, budgeted, out=np.zeros(len(best)), where=budgeted > 0),
        "minimum": setting.bounds.least,
        "maximum": setting.bounds.most,
    }
    return {
        "spending": pd.DataFrame(spending),
        "draws": draws,
        "summary": _summary(draws[draws.draw.isin(setting.draws[setting.judging])]),
        "yearly": _yearly(setting, years, paid),
        "levers": _levers(setting, best),
    }


def _draws(setting: Setting, splits: Sequence[np.ndarray]) -> pd.DataFrame:
    sums, sets = setting.outcomes.reported(), np.flatnonzero(~setting.has_failed)
    distinct, places = np.unique(splits, axis=0, return_inverse=True)
    values = under_each(setting.projector.totals(list(sums.values())), distinct, sets)[places.ravel()]
    labels = {
        "draw": np.tile(setting.draws[sets], len(SPLITS)),
        "split": np.repeat(SPLITS, len(sets)),
        "held_out": np.tile(np.isin(sets, setting.held_out), len(SPLITS)),
    }
    return pd.DataFrame(labels | dict(zip(sums, values.reshape(-1, len(sums)).T, strict=True)))


def _summary(draws: pd.DataFrame) -> pd.DataFrame:
    """What each split averts, against each one before it."""
    outcomes = list(draws.columns[3:])
    values, parts = {split: draws[draws.split == split][outcomes].to_numpy() for split in SPLITS}, []
    for split, against in ("best", "today"), ("best", "proportional"), ("proportional", "today"):
        gain = values[against] - values[split]
        labels = {"split": split, "against": against, "outcome": outcomes, "otherwise": values[against].mean(axis=0)}
        parts.append(pd.DataFrame(labels | _described(gain) | {"chance_positive": (gain > 0).mean(axis=0)}))
    return pd.concat(parts, ignore_index=True)


def _described(values: np.ndarray) -> dict[str, np.ndarray]:
    return {"mean": values.mean(axis=0)} | summarise(values)


def _paid(setting: Setting, spending: np.ndarray, is_discounted: bool) -> tuple[list[float], Payments]:
    horizon, sets = setting.question.horizon, setting.detailed
    years = sorted({*horizon.years, *(edge for edge in setting.timing.edges if edge < horizon.to_year)})
    lengths = lengths_between(years, horizon.discount if is_discounted else 0.0)
    quantities = person_years(setting.programmes, is_discounted)
    usual, actual = (
        np.diff(setting.projector.read(np.tile(split, (len(sets), 1)), sets, years, quantities), axis=1)
        for split in (setting.today, spending)
    )
    return years, payments_of(setting.reconciled.take(sets), spending, setting.timing, years, lengths, usual, actual)


def _yearly(setting: Setting, years: Sequence[float], paid: Payments) -> pd.DataFrame:
    """Means over the sets, undiscounted."""
    ends, names = setting.question.horizon.years, setting.programmes.names
    firsts = np.searchsorted(years, ends[:-1])
    labels = {
        "from_year": np.repeat(ends[:-1], len(names)),
        "to_year": np.repeat(ends[1:], len(names)),
        "programme": names * len(firsts),
    }
    amounts = {name: np.add.reduceat(values.mean(axis=0), firsts).ravel() for name, values in vars(paid).items()}
    return pd.DataFrame(labels | amounts)


def _marginal_costs(setting: Setting, total: float, best: np.ndarray) -> dict[str, np.ndarray]:
    """What a little more for each programme would cost over the horizon, for each unit of the objective averted.

    That is in the budget's own terms, and then as the money would be paid, following the number eligible.
    """
    steps = max(setting.accuracy.step, LEAST_MARGIN) * setting.bounds.within(total).scale
    now, *moved = under_each(setting.objective(), [best, *(best + np.diag(steps))], setting.detailed).mean(axis=1)
    averted = np.where([one.is_overhead for one in setting.programmes.rows], np.nan, now - np.array(moved))
    years, paid = _paid(setting, setting.today + steps, is_discounted=True)
    years_in_force = lengths_between(years, setting.question.horizon.discount) @ progress_between(setting.timing, years)
    extra = {
        "marginal_cost": steps * years_in_force,
        "marginal_cost_as_paid": (paid.budgeted - paid.today).sum(axis=1).mean(axis=0),
    }
    with np.errstate(divide="ignore", invalid="ignore"):
        return {name: np.where(averted <= 0, np.inf, money / averted) for name, money in extra.items()}


def _levers(setting: Setting, best: np.ndarray) -> pd.DataFrame:
    """Each programme's levers in the first year: today, without that programme, and once the best split is in."""
    programmes, sets, rows = setting.programmes, setting.detailed, []
    reconciled, count = setting.reconciled.take(sets), len(best)
    splits = np.array([setting.today, best, *(setting.today * (1 - np.eye(count)))])
    subjects = list(
        dict.fromkeys(effect.subject for one in programmes.rows for effect in one.effects if effect.subject)
    )
    levels = setting.projector.levels(splits, sets, [quantity(setting.model, *subject) for subject in subjects])

    for index, programme in enumerate(programmes.rows):
        compared = [0, 2 + index, 1]
        for effect in programme.effects:
            if effect.subject:
                found = levels[compared, :, subjects.index(effect.subject)]
            else:
                found = np.array([reconciled.curves.coverage(split)[:, index] for split in splits[compared]])
            labels = programme.name, effect.lever, effect.population, effect.partnership
            scaled = setting.reconciled.is_scaled_down(effect)[~setting.has_failed].mean()
            rows.append((*labels, *found.mean(axis=1), scaled))
        if programme.buys:
            pool, usual = programmes.pool_of(index), reconciled.curves.eligible[:, index]
            bought = (reconciled.number_bought(pool, np.tile(split, (len(sets), 1))) for split in splits[compared])
            numbers = [(multiple * usual + added).mean() for multiple, added in bought]
            rows.append((programme.name, programme.buys, programme.population, "", *numbers, 0.0))
    columns = ["programme", "lever", "population", "partnership", "today", "without", "best", "share_scaled_down"]
    return pd.DataFrame(rows, columns=columns)


def goals(setting: Setting, best: np.ndarray) -> pd.DataFrame:
    wanted = setting.question.goals
    today, attained = under_each(setting.attained(), [setting.today, best], setting.judging)
    values, is_at_least = np.array([(goal.value, goal.is_at_least) for goal in wanted]).T
    is_met = np.where(is_at_least, attained >= values, attained <= values)
    labels = {
        "goal": [goal.text for goal in wanted],
        "is_percent": [goal.is_percent for goal in wanted],
        "value": values,
        "today": today.mean(axis=0),
    }
    chances = {"chance_met": is_met.mean(axis=0), "chance_all_met": is_met.all(axis=1).mean()}
    return pd.DataFrame(labels | _described(attained) | chances)


def curve(setting: Setting, totals: np.ndarray) -> pd.DataFrame:
    """What proportional splits of other totals avert, against today's spending."""
    bounds, today = setting.bounds, setting.today
    asked = [*totals, today.sum()]
    wide = np.linspace(CURVE[0] * min(asked), CURVE[-1] * max(asked), len(CURVE))
    grid = np.unique(np.clip([*wide, *asked], bounds.least.sum(), bounds.most.sum()))
    splits = [bounds.within(total).proportional(total, today) for total in grid]
    values = under_each(setting.objective(), [today, *splits], setting.detailed)
    return pd.DataFrame({"total": grid} | _described((values[0] - values[1:]).T))


def as_understood(setting: Setting) -> pd.DataFrame:
    """Means over the sets. The unit cost is the first person's, or of a number that is bought, each one's."""
    rows, curves = setting.programmes.rows, setting.reconciled.curves.take(~setting.has_failed)
    is_overhead = [programme.is_overhead for programme in rows]
    return pd.DataFrame(
        {
            "programme": setting.programmes.names,
            "population": [programme.population for programme in rows],
            "levers": [one.buys or ", ".join(dict.fromkeys(effect.lever for effect in one.effects)) for one in rows],
            "eligible": np.where(is_overhead, np.nan, curves.eligible.mean(axis=0)),
            "unit_cost": curves.unit_cost.mean(axis=0),
            "saturation": curves.saturation.mean(axis=0),
            "today": setting.today,
            "source": [programme.source for programme in rows],
        }
    )
