"""The money that a scenario's changes of spending add or save, as one more row of the table of costs.

What a programme pays for isn't also priced by that table: a cut in ART's budget saves its money once.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hivcal.analysis.budgets.payments import payments_of, person_years
from hivcal.analysis.budgets.reconciling import Reconciled
from hivcal.engine import Model
from hivcal.engine.indicators import counted, integral
from hivcal.engine.quantities import ZERO, Entry, Quantity
from hivcal.inputs.budgets.spending import Funding, Phase
from hivcal.inputs.economics.costs import Costs, Item, Valuation

SPENDING = Item("programme_spending")
SPENDING_ROW = Valuation(
    *(SPENDING.indicator, "cost", SPENDING, (), "fixed", 1.0, ""),
    description="What an option's programmes spend beyond today's",
    source="The table of programmes",
)
PAID_BY_LEVER = {"testing": "tests", "circumcision": "circumcisions", "prep": "number_on_prep"}


@dataclass(frozen=True)
class Unfunded(Item):
    """An item, less those of its units that an option's programmes pay for."""

    @property
    def undated(self) -> Item:
        return Unfunded(self.indicator, self.population, self.product)


def with_spending(model: Model, costs: Costs, fundings: Sequence[Funding]) -> Costs:
    """The table by which options are valued, if some of them change spending."""
    if not fundings:
        return costs
    funded = priced_twice(model, costs, fundings)
    rows = (replace(row, item=Unfunded(**vars(row.item))) if row in funded else row for row in costs.rows)
    return replace(costs, rows=(*rows, SPENDING_ROW))


def priced_twice(model: Model, costs: Costs, fundings: Iterable[Funding]) -> list[Valuation]:
    """The cost rows of which a programme pays for some units. One that is limited to an option is an addition."""
    paid = {entry for funding in fundings for phase in funding.phases for entry in _paid_for(model, funding, phase)}
    rows = (row for row in costs.of_kind("cost") if not row.options and not row.item.product)
    return [row for row in rows if not paid.isdisjoint(counted(model, row.item.indicator, row.item.population))]


def _paid_for(model: Model, funding: Funding, phase: Phase) -> set[Entry]:
    services = []
    for programme in (funding.programmes.rows[index] for index in phase.programmes):
        services += [(programme.buys, programme.population)]
        services += [(PAID_BY_LEVER.get(effect.lever, ""), effect.population) for effect in programme.effects]
    return {entry for one in services if one[0] in model.indicator_named for entry in counted(model, *one)} - {ZERO}


class Accounting:
    """What one option's funding adds to its ledger. It reads some further `quantities`, in some further `years`."""

    def __init__(self, model: Model, funding: Funding, items: Sequence[Item], years: Sequence[float]) -> None:
        self._funding, self._items = funding, items
        self.years = tuple(sorted({*years, *(edge for edge in funding.edges if years[0] < edge < years[-1])}))
        self._paid: dict[tuple[int, int], tuple[Entry, ...]] = {}  # by interval and item
        by_phase = {phase: _paid_for(model, funding, phase) for phase in funding.phases}
        for interval, (start, _) in enumerate(pairwise(self.years)):
            paid = set().union(*(by_phase[one] for one in by_phase if one.timing.start <= start < one.timing.end))
            for index, item in enumerate(items):
                entries = counted(model, item.indicator, item.population) if isinstance(item, Unfunded) else ()
                if found := tuple(entry for entry in entries if entry in paid):
                    self._paid[interval, index] = found
        self._distinct = list(dict.fromkeys(self._paid.values()))

    def quantities(self, is_discounted: bool) -> list[Quantity]:
        paid = (integral(entries, is_discounted=is_discounted) for entries in self._distinct)
        return [*person_years(self._funding.programmes, is_discounted), *paid]

    def corrections(
        self, reconciled: Reconciled, lengths: np.ndarray, baseline: np.ndarray, scenario: np.ndarray
    ) -> np.ndarray:
        """To add to the running totals, by set, year and item. The last two are of the `quantities`, likewise."""
        table = self._funding.programmes
        usual, usual_paid = np.split(np.diff(baseline, axis=1), [len(table.rows)], axis=2)
        actual, actual_paid = np.split(np.diff(scenario, axis=1), [len(table.rows)], axis=2)
        added = np.zeros((len(baseline), len(self.years), len(self._items)))
        for phase in self._funding.phases:
            paid = payments_of(reconciled, phase.spending(table), phase.timing, self.years, lengths, usual, actual)
            pooled = sorted({*phase.programmes, *(index for held in phase.held for index in held.pool)})
            is_on = [phase.timing.start <= start < phase.timing.end for start in self.years[:-1]]
            added[:, 1:, self._items.index(SPENDING)] += is_on * (paid.spent - paid.today)[:, :, pooled].sum(axis=2)
        for (interval, item), entries in self._paid.items():
            added[:, interval + 1, item] -= (actual_paid - usual_paid)[:, interval, self._distinct.index(entries)]
        return added.cumsum(axis=1)
