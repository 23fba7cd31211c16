"""What is read from a projection, as weighted terms: an objective, an outcome to report, or a goal."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hivcal.analysis.economics.valuation import discounted_years, draw_values
from hivcal.engine import Model
from hivcal.engine.indicators import counted, integral, quantity
from hivcal.engine.quantities import Quantity
from hivcal.inputs.budgets.question import DALYS, BudgetQuestion, Requirement
from hivcal.inputs.economics.question import Horizon

ALWAYS_REPORTED = ("infections", "deaths")
OBJECTIVE, UNDISCOUNTED = "objective", "_undiscounted"


@dataclass(frozen=True)
class Term:
    """A quantity in one `year`, less what it was `since`, times a weight for each set."""

    quantity: Quantity
    year: float
    since: float | None
    weight: np.ndarray


Sum = tuple[Term, ...]


class Outcomes:
    """The sums that a question needs, for a posterior of so many sets."""

    def __init__(self, model: Model, question: BudgetQuestion, sets: int) -> None:
        self._model, self._question, self._ones = model, question, np.ones(sets)
        self.valuations = draw_values(question.costs, sets, question.seed) if question.costs else {}

    def objective(self, horizon: Horizon) -> Sum:
        weighted = self._question.weights.items()
        return tuple(replace(t, weight=w * t.weight) for name, w in weighted for t in self._total(name, horizon))

    def reported(self) -> dict[str, Sum]:
        question, horizon = self._question, self._question.horizon
        usual = [name for name in ALWAYS_REPORTED if f"cumulative_{name}" in self._model.indicator_named]
        names = dict.fromkeys([*question.weights, *usual, *([DALYS] if question.costs else [])])
        sums = {OBJECTIVE: self.objective(horizon)} | {name: self._total(name, horizon) for name in names}
        if horizon.discount:
            sums |= {name + UNDISCOUNTED: self._total(name, replace(horizon, discount=0.0)) for name in names}
        return sums

    def attained(self, goal: Requirement) -> Sum:
        is_a_total = self._model.indicator_named[goal.subject.indicator].is_cumulative
        since = self._question.horizon.from_year if is_a_total else None
        return (Term(quantity(self._model, *goal.subject), goal.year, since, self._ones),)

    def _total(self, name: str, horizon: Horizon) -> Sum:
        if name == DALYS:
            return self._dalys(horizon)
        if not horizon.discount and f"cumulative_{name}" in self._model.indicator_named:
            counter = quantity(self._model, f"cumulative_{name}")  # which spares the solver its accounts
        else:
            counter = integral(counted(self._model, name, "all"), is_discounted=bool(horizon.discount))
        return (Term(counter, horizon.to_year, horizon.from_year, self._ones),)

    def _dalys(self, horizon: Horizon) -> Sum:
        """As `economics` counts them for its baseline."""
        terms, costs = [], self._question.costs
        for row in costs.rows if costs else ():
            if row.kind == "cost" or row.options or row.item.product:
                continue
            weight = self.valuations[row.name]
            if row.kind == "years_lost":
                weight = np.asarray(discounted_years(weight, horizon.discount))
            entries = counted(self._model, row.item.indicator, row.item.population)
            first, last = np.clip([row.item.from_year, row.item.to_year], horizon.from_year, horizon.to_year).tolist()
            terms.append(Term(integral(entries, is_discounted=bool(horizon.discount)), last, first, weight))
        return tuple(terms)
