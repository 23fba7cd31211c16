"""Turns spending into the solver's controls: adjustments of levers, and holds on the numbers that programmes buy."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from hivcal.analysis.budgets.reconciling import Reconciled, Response
from hivcal.analysis.scenarios.controls import hold_of
from hivcal.engine import Model
from hivcal.engine.levers import MOST_PREP_PRODUCTS, Adjustment
from hivcal.engine.prep import prep_tables, protectable
from hivcal.engine.solver import Controls
from hivcal.engine.steering import Hold
from hivcal.inputs.budgets.spending import Funding, HeldNumber, Timing


def adjustments_for(
    model: Model, reconciled: Reconciled, spending: np.ndarray, named: Collection[int], timing: Timing
) -> list[Adjustment]:
    """`spending` is by set and programme. Only the levers of the `named` programmes are touched."""
    coverage, today = reconciled.curves.coverage(spending), reconciled.todays_coverage
    found: list[Adjustment] = []
    for response in reconciled.responses:
        scales, offsets = response.change(coverage, today)
        is_named = np.isin(response.programmes, list(named))
        for place in np.flatnonzero(response.reaches[is_named].any(axis=0)).tolist():
            if response.kind == "prep":
                found += _of_prep(model, response, place, scales[:, place], coverage, timing)
            else:
                lever, slots = model.lever_named[response.lever], response.slots[place]
                found.append(Adjustment(lever, slots, slots, scales[:, place], offsets[:, place], *timing))
    return found


def _of_prep(
    model: Model, response: Response, place: int, risk: np.ndarray, coverage: np.ndarray, timing: Timing
) -> Iterator[Adjustment]:
    """A cut raises the risk, which takes a lever of the model's. Without one, PrEP is new, and is the engine's own."""
    cells = response.slots[place]
    if found := protectable(model):
        slots = tuple(slot for slot, acquirers in found.acquirers.items() if min(acquirers) in cells)
        yield Adjustment(model.lever_named[found.lever], slots, slots, risk, 0.0, *timing)
        return
    shares, efficacies = prep_tables(model)
    slots = tuple((MOST_PREP_PRODUCTS - 1) * len(model.cells) + cell for cell in cells)
    share = np.minimum(response.covered(coverage)[:, place], 1.0)
    efficacy = np.divide(1 - risk, share, out=np.zeros_like(share), where=share > 0)
    yield Adjustment(shares, slots, slots, 0.0, share, *timing)
    yield Adjustment(efficacies, slots, slots, 0.0, efficacy, timing.start, timing.end)


def hold_for(
    model: Model,
    reconciled: Reconciled,
    spending: np.ndarray,
    held: HeldNumber,
    points: tuple[float, ...],
    usual: np.ndarray,
) -> Hold:
    """`usual` is the baseline's number, by set and point."""
    multiple, added = reconciled.number_bought(held.pool, spending)
    hold = hold_of(model, held.change, points, usual, full=multiple[:, None] * usual + added[:, None])
    hold = replace(hold, yardstick=np.maximum(hold.yardstick, usual))  # or a number near 0 would take many trials
    return replace(hold, most_multiple=min(hold.most_multiple, reconciled.most_speed_up)) if hold.is_gradual else hold


def controls_of(
    model: Model, funding: Funding, reconciled: Reconciled, points: tuple[float, ...], usual: np.ndarray
) -> Controls:
    """Those of a scenario. `usual` is by set, point and number that is held."""
    adjustments: list[Adjustment] = []
    holds: list[Hold] = []
    for phase in funding.phases:
        spending = np.tile(phase.spending(funding.programmes), (len(usual), 1))
        adjustments += adjustments_for(model, reconciled, spending, phase.programmes, phase.timing)
        for held in phase.held:
            holds.append(hold_for(model, reconciled, spending, held, points, usual[:, :, len(holds)]))
    return Controls(adjustments, holds)
