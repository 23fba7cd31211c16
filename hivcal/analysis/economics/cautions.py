"""Warnings of what an evaluation leaves out or counts as free."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from difflib import get_close_matches
from itertools import combinations

import numpy as np

from hivcal.analysis.economics.coverage import Coverage
from hivcal.analysis.economics.ledgers import Option
from hivcal.analysis.economics.spending import priced_twice
from hivcal.analysis.economics.valuation import Valued
from hivcal.analysis.scenarios.cautions.overrides import overridden
from hivcal.engine.steering import PROGRAMME_REACHED
from hivcal.inputs.economics.costs import Costs, are_used_together
from hivcal.inputs.scenario.changes import Change

MOST_NAMED = 10


def unvalued(coverage: Coverage) -> list[str]:
    """Who and what counts as free, or as healthy, only because the table has no row for it."""
    found = coverage.gaps()
    for option in coverage.options:
        changes = [] if coverage.own_rows(option) else option.variant.changes
        for change in (change for change in changes if not coverage.is_for_a_service(change)):
            found.append(
                f"{option.scenario}: no cost row is for its change of {change.lever}, so that counts as free. Add one "
                f"with {option.scenario} in the column option."
            )
    return list(dict.fromkeys(found))


def input_cautions(coverage: Coverage, scenarios: Collection[str], products: Collection[str]) -> list[str]:
    """The table may well have rows for the study's other `scenarios`, and for their `products`."""
    costs, options = coverage.costs, coverage.options
    found = [caution for option in options for caution in _of_an_option(option, coverage)]
    named = {
        "option is named": (
            {name for row in costs.rows for name in row.options},
            {name.lower() for name in (*scenarios, *(option.scenario for option in options))},
        ),
        "option gives the product": (
            {row.item.product for row in costs.rows},
            {"", *products, *(product for option in options for product in option.variant.products)},
        ),
    }
    for words, (in_the_table, known) in named.items():
        for name in sorted(in_the_table - known):
            hint = "".join(f" Did you mean {nearest}?" for nearest in get_close_matches(name, known, n=1))
            found.append(f"{costs.file.path}: no {words} {name}, so its rows count for nothing.{hint}")
    return list(dict.fromkeys([*found, *coverage.overlaps(), *_twice_priced(costs)]))


def _twice_priced(costs: Costs) -> Iterator[str]:
    for one, other in combinations(costs.of_kind("cost"), 2):
        is_alike = (one.description, one.item.undated) == (other.description, other.item.undated)
        if one.description and is_alike and one.options == other.options and are_used_together(one, other):
            yield (
                f"{costs.file.path}: rows {one.number} and {other.number} are both for {one.description!r}, and are "
                "added together. If one replaces the other, end the earlier with a to_year."
            )
            return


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


def _of_an_option(option: Option, coverage: Coverage) -> Iterator[str]:
    changes, horizon = option.variant.changes, coverage.horizon
    for caution in overridden(changes).values():
        yield f"{option.scenario}: {caution}"
    funding = option.variant.funding
    starts = [*(change.start for change in changes), *([funding.start] if funding else [])]
    if funding and (rows := priced_twice(coverage.model, coverage.costs, [funding])):
        names = ", ".join(row.name for row in rows)
        yield f"{option.scenario}: what its programmes pay for is counted as their spending, and not again by {names}."
    if any(start < horizon.from_year for start in starts):
        yield f"{option.scenario}: it starts before --from-year, and its costs and effects until then aren't counted."
    if starts and min(starts) >= horizon.to_year:
        yield f"{option.scenario}: it starts only after --to-year, so it changes nothing here."


def _can_only_stop_starts(change: Change) -> bool:
    return change.programme is not None and change.programme.is_gradual and not change.programme.dropout_slots
