"""What must be said beside a budget's results: where the table and the fit disagree, and what the answer rests on."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hivcal.analysis.budgets.reconciling import Reconciled, reconciled_in
from hivcal.analysis.budgets.setting import Setting
from hivcal.analysis.scenarios.past import Past
from hivcal.engine import Model
from hivcal.inputs.scenario.scenarios import Variant

SATURATED = 0.99  # of the most that a programme can cover
NOTABLE = 0.05  # a share of a programme's money that is cut, or that goes unspent
OUTGROWN = 0.1  # the share by which the last year's spending may pass the total in silence
HORIZON_DECIDES = 0.1  # the share of another horizon's gain that the split must miss
MOST_NAMED = 3
NO_FIT_INFORMS = (
    "No fit informs what a cut does: that rests on the table's effects alone. They are lost as soon as the money is, "
    "and no one else steps in."
)


def table_cautions(reconciled: Reconciled, named: Collection[int]) -> Iterator[str]:
    curves, coverage = reconciled.curves, reconciled.todays_coverage
    for index in named:
        programme = reconciled.programmes.rows[index]
        if share := curves.is_overstated[:, index].mean():
            yield (
                f"In {_percent(share)} of the sets, {programme.name} reaches more people today than it could. There it "
                "is taken to reach nearly all that it can."
            )
        if np.mean(coverage[:, index] > SATURATED * curves.saturation[:, index]) > 0.5:
            yield (
                f"At its unit cost, {programme.name} is already saturated, so a cut in it seems to cost nothing. "
                "Check the cost, or give the number that it has reached."
            )
        shares = {effect.lever: reconciled.is_scaled_down(effect).mean() for effect in programme.effects}
        if scaled := [f"{lever} in {_percent(share)} of the sets" for lever, share in shares.items() if share]:
            yield (
                f"The table credits {programme.name} with more than the fitted level of {', and '.join(scaled)}. "
                "There the effect is scaled down, for the groups concerned, to what the fit has room for."
            )


def spending_cautions(past: Past, variant: Variant, unspent: np.ndarray | None = None) -> Iterator[str]:
    """Of a scenario. `unspent` is by set and number that its spending buys."""
    if not (funding := variant.funding):
        return
    table = funding.programmes
    yield from table.warnings
    yield from table_cautions(reconciled_in(past, table, funding.start, variant.seed), funding.named)
    for held, shares in zip(funding.held, () if unspent is None else unspent.T, strict=False):
        names, share = " and ".join(table.names[index] for index in held.pool), np.median(np.nan_to_num(shares))
        if share > NOTABLE:
            yield f"By the end, {share:.0%} of the money for {names} goes unspent, as there are too few to serve."
        elif share < -NOTABLE:
            yield f"The model can't bring the number that {names} buys down to what the money pays for."
    if any(np.any(phase.spending(table) < table.today) for phase in funding.phases):
        yield NO_FIT_INFORMS


def allocation_cautions(setting: Setting, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    found = [*table_cautions(setting.reconciled, range(len(setting.today))), *_of_sets(setting)]
    spending, is_one_of_several = tables["spending"], len(setting.question.totals) > 1
    for total, rows in spending.groupby("total", sort=False):
        of_total = {name: table[table.total == total] for name, table in tables.items() if "total" in table}
        cautions = [*_of_zeros(rows), *_of_unspent(rows), *_of_growth(setting, of_total)]
        cautions += [*_of_horizon(setting, of_total), *_of_goals(of_total)]
        found += [f"With {total:,.0f} a year: {one}" if is_one_of_several else one for one in cautions]
    cuts = (spending.today - spending.spending).groupby(spending.programme, sort=False).max()
    if names := list(cuts[cuts > NOTABLE * setting.today].nlargest(MOST_NAMED).index):
        levers = tables["levers"].drop_duplicates("programme").set_index("programme")
        examples = [_without(setting.model, name, levers.loc[name]) for name in names if name in levers.index]
        found.append(" ".join([NO_FIT_INFORMS, *examples]))
    return found


def _of_sets(setting: Setting) -> Iterator[str]:
    if failed := setting.has_failed.sum():
        yield f"{failed:,} sets fail numerically in their baselines, and are left out."
    if not len(setting.held_out):
        yield "No set was held out, so the gain is judged on the sets that chose the split, and may be overstated."


def _of_zeros(rows: pd.DataFrame) -> Iterator[str]:
    stopped = rows[(rows.spending == 0) & (rows.today > 0) & (rows.maximum > 0)].programme
    if len(stopped):
        yield (
            f"The best split gives nothing to {', '.join(stopped)}. It counts only what was asked for, in those years: "
            "not equity, other benefits, or the cost of stopping and starting again. A minimum keeps a programme."
        )


def _of_unspent(rows: pd.DataFrame) -> Iterator[str]:
    for row in rows[rows.unspent_share > NOTABLE].itertuples():
        yield f"{row.programme} leaves {row.unspent_share:.0%} of its money unspent, as there are too few to serve."


def _of_growth(setting: Setting, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    horizon, total = setting.question.horizon, tables["spending"].spending.sum()
    last = tables["yearly"][tables["yearly"].to_year == horizon.to_year]
    a_year = last.spent.sum() / (horizon.to_year - last.from_year.iloc[0])
    if a_year > (1 + OUTGROWN) * total and setting.timing.progress(last.from_year.iloc[0]) == 1:
        yield (
            f"Coverage is held as the number eligible grows, so by {horizon.to_year:g} this split costs "
            f"{a_year:,.0f} a year, which is {a_year / total - 1:.0%} over the total."
        )


def _of_horizon(setting: Setting, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    if "horizon" not in tables:
        return
    other, best = tables["horizon"], tables["spending"].spending.to_numpy()
    gain, kept, moves = other.gain.iloc[0], other.gain_of_best.iloc[0], other.spending.to_numpy() - best
    is_distinct = len(setting.bounds.within(best.sum()).distinct([best, best + moves])) > 1
    if is_distinct and gain - kept > HORIZON_DECIDES * abs(gain):
        more, less = (other.programme.iloc[index] for index in (moves.argmax(), moves.argmin()))
        standing = f"gets {kept / gain:.0%} of that one's gain" if kept > 0 else "is no better than a proportional one"
        yield (
            f"The horizon decides the answer. Counted to {other.to_year.iloc[0]:g}, the best split gives more to "
            f"{more} and less to {less}, and this one {standing}."
        )


def _of_goals(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    if "goals" in tables and (chance := tables["goals"].chance_all_met.iloc[0]) < 0.5:
        yield f"This money meets every goal in only {chance:.0%} of the sets. For a safer budget, add --chance 80%."


def _without(model: Model, name: str, row: Any) -> str:
    lever = model.lever_named.get(row.lever)
    is_share = row.lever == "prep" or (lever is not None and lever.unit == "proportion")
    form = ".1%" if is_share else ",.0f" if row.today >= 100 else ".3g"
    whom = "" if row.population == "all" else f" among {row.population}"
    return f"Without {name}, {row.lever}{whom} is taken to go from {row.today:{form}} to {row.without:{form}}."


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"
