"""Warnings of what an evaluation leaves out or counts as free."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from hivcal.analysis.economics.ledgers import Option
from hivcal.analysis.economics.valuation import Valued
from hivcal.analysis.scenarios.cautions.overrides import overridden
from hivcal.engine.steering import PROGRAMME_REACHED
from hivcal.inputs.economics.costs import Costs
from hivcal.inputs.economics.question import Horizon
from hivcal.inputs.scenario.changes import Change

MOST_NAMED = 10
BOUGHT_BY_LEVER = {
    "prep": "number_on_prep",
    "testing": "tests",
    "art_initiation": "number_on_art",
    "art_dropout": "number_on_art",
    "circumcision": "circumcisions",
    "circumcision_rate": "circumcisions",
}


def input_cautions(costs: Costs, options: Sequence[Option], horizon: Horizon, others: Collection[str]) -> list[str]:
    """`others` are the study's further scenarios, for which the table may well have rows."""
    found = [caution for option in options for caution in _of_an_option(costs, option, horizon)]
    known = {name.lower() for name in (*others, *(option.scenario for option in options))}
    for name in sorted({name for row in costs.rows for name in row.options} - known):
        found.append(f"{costs.file.path}: no option is named {name}, so its rows count for nothing.")
    return list(dict.fromkeys(found))


def result_cautions(valued: Valued, draws: np.ndarray) -> list[str]:
    found = []
    if len(failed := draws[~valued.is_sound]):
        named = ", ".join(map(str, failed[:MOST_NAMED]))
        found.append(
            f"{len(failed):,} of {len(draws):,} sets failed numerically under some option, and are left out of every "
            f"summary. The first are draws {named}."
        )
    for option, ledger in zip(valued.options, valued.ledgers, strict=True):
        if short := np.count_nonzero(ledger.worst_miss > PROGRAMME_REACHED):
            found.append(
                f"{option.name}: {short:,} of {len(draws):,} sets can't keep to a goal or a programme's number, and "
                f"miss it by up to {np.nanmax(ledger.worst_miss):.0%}. They are costed for what they do reach."
            )
            if any(_can_only_stop_starts(change) for change in option.variant.changes):
                found[-1] += " The model has no lever art_dropout, so it can cut ART only by stopping starts."
    return found


def _of_an_option(costs: Costs, option: Option, horizon: Horizon) -> Iterator[str]:
    changes = option.variant.changes
    for caution in overridden(changes).values():
        yield f"{option.scenario}: {caution}"
    if any(change.start < horizon.from_year for change in changes):
        yield f"{option.scenario}: it starts before --from-year, and its costs and effects until then aren't counted."
    if changes and all(change.start >= horizon.to_year for change in changes):
        yield f"{option.scenario}: it starts only after --to-year, so it changes nothing here."
    for change in changes:
        if not _has_a_price(costs, option, change):
            what = (change.prep.product or "PrEP") if change.prep else f"its change of {change.lever}"
            row = f"for {_bought(change)}" if _bought(change) else f"with {option.scenario} in the column option"
            yield f"{option.scenario}: no cost row is for {what}, so that counts as free. Add one {row}."


def _can_only_stop_starts(change: Change) -> bool:
    return change.programme is not None and change.programme.is_gradual and not change.programme.dropout_slots


def _bought(change: Change) -> str:
    return change.programme.indicator if change.programme else BOUGHT_BY_LEVER.get(change.lever, "")


def _has_a_price(costs: Costs, option: Option, change: Change) -> bool:
    if change.prep and change.prep.efficacy is None:  # it only scales or stops what another change began
        return True
    for row in costs.of_kind("cost"):
        is_people_on_art = row.item.indicator in ("size", "number_with_hiv") and "on_art" in row.item.population.split()
        counts = "number_on_art" if is_people_on_art else row.item.indicator
        is_of_the_product = row.item.product in ("", change.prep.product if change.prep else "")
        is_for_the_option = bool(row.options) and not change.prep
        if row.applies_to(option.scenario) and (is_for_the_option or (counts == _bought(change) and is_of_the_product)):
            return True
    return False
