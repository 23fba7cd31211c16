"""Turns a variant's changes into the solver's controls: adjustments of levers, and holds on programmes' numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from hivcal.analysis.scenarios.past import Branch
from hivcal.engine import Model
from hivcal.engine.indicators import counted, quantity
from hivcal.engine.levers import Adjustment
from hivcal.engine.prep import prep_tables
from hivcal.engine.quantities import ZERO, Quantity, Sums
from hivcal.engine.steering import Hold
from hivcal.inputs.scenario.changes import Change, find_lever
from hivcal.inputs.scenario.consistency import in_order_of_acting, products_of

POINTS_A_YEAR = 4  # at which a programme's effort is solved for
POINTS_FOR_SPENDING = 2  # a year, for numbers that only money sets: they are smooth, and a search solves thousands
LEAST_YARDSTICK = 0.01  # a number near 0 is judged against this share of the usual one, or it could never be met
ADDED_TO = ("prep", "circumcision", "circumcision_rate")  # levers whose usual level may be 0, and so can't be scaled

Multipliers = dict[int, np.ndarray]  # for some of a variant's changes, a value for each set


def frozen_levels(branch: Branch, changes: Sequence[Change]) -> Multipliers:
    """For each change that freezes a lever, the baseline's levels at its start, by set and slot."""
    return {
        index: branch.usual_levels(find_lever(branch.study.model, change.lever), [change.start])[:, 0]
        for index, change in enumerate(changes)
        if change.action == "freeze"
    }


def adjustments_of(model: Model, changes: Sequence[Change], by_set: Multipliers) -> dict[int, list[Adjustment]]:
    """By change, in the order in which they act: each on the result of those before it.

    `by_set` has the `frozen_levels`, and the multipliers and efficacies that are drawn or solved for.
    """
    found, products = {}, products_of(changes)
    for index, change in in_order_of_acting(changes):
        lever, when = find_lever(model, change.lever), (change.start, change.end, change.ramp)
        slots = prep_slots(model, change, products) if change.prep else change.slots
        if change.action == "freeze":
            found[index] = [Adjustment(lever, slot, slot, 0.0, by_set[index][:, slot], *when) for slot in slots]
        elif change.prep:
            found[index] = _of_prep(model, change, slots, by_set.get(index))
        elif change.programme:
            continue
        elif change.action == "set":
            found[index] = [Adjustment(lever, slots, slots, 0.0, change.amount, *when)]
        else:
            scale = by_set.get(index, change.amount)
            found[index] = [Adjustment(lever, slots, change.sources or slots, scale, 0.0, *when)]
    return found


def _of_prep(model: Model, change: Change, slots: tuple[int, ...], by_set: np.ndarray | None) -> list[Adjustment]:
    """`by_set` is each set's efficacy if the share is set, and otherwise its multiplier."""
    (shares, efficacies), start, end = prep_tables(model), change.start, change.last_year
    if change.programme and not _adds(change):
        return []
    if change.action != "set":
        scale = change.amount if by_set is None else by_set
        return [Adjustment(shares, slots, slots, scale, 0.0, start, end, change.ramp)]
    # A programme starts from nobody, and is then steered to its number.
    share, ramp = (0.0, 0.0) if change.programme else (change.amount, change.ramp)
    found = [Adjustment(shares, slots, slots, 0.0, share, start, end, ramp)]
    efficacy = change.prep.efficacy if change.prep and by_set is None else by_set
    if isinstance(efficacy, float | np.ndarray):
        found.append(Adjustment(efficacies, slots, slots, 0.0, efficacy, start, end))
    return found


def prep_slots(model: Model, change: Change, products: Sequence[str]) -> tuple[int, ...]:
    """PrEP's tables have a slot for each product in each cell."""
    chosen = [index for index, product in enumerate(products) if change.prep and change.prep.is_of(product)]
    return tuple(product * len(model.cells) + cell for product in chosen for cell in change.slots)


def control_points(
    changes: Sequence[Change], last_year: float, edges: Iterable[float] = (), a_year: int = POINTS_A_YEAR
) -> tuple[float, ...]:
    """The years at which efforts are solved for. `edges` are those of any further changes."""
    points: set[float] = set()
    for change in changes:
        if change.programme and change.start <= last_year:
            first, last = change.start, min(change.last_year, last_year)
            parts = range(math.ceil(first * a_year), math.ceil(last * a_year))
            points |= {first, last, *(part / a_year for part in parts)}
    if points:
        points |= {edge for edge in chain(edges, *(one.edges for one in changes)) if min(points) < edge < max(points)}
    return tuple(sorted(points))


def point_after(year: float, a_year: int) -> float:
    """What is read in a year depends on the efforts of the interval that follows it."""
    return (math.floor(year * a_year) + 1) / a_year


def number_of(model: Model, change: Change, products: Sequence[str] = ()) -> Quantity:
    """What a programme counts."""
    assert change.programme
    indicator, populations = change.programme.indicator, change.programme.populations
    if not change.prep and len(populations) == 1:
        return quantity(model, indicator, populations[0])
    entries = dict.fromkeys(entry for population in populations for entry in counted(model, indicator, population))
    if change.prep:
        slots = set(prep_slots(model, change, products))
        return Sums(tuple(entry for entry in entries if entry.position in slots) or (ZERO,))
    return Sums(tuple(entries))


def hold_of(
    model: Model,
    change: Change,
    points: tuple[float, ...],
    usual: np.ndarray,
    products: Sequence[str] = (),
    full: np.ndarray | None = None,
) -> Hold:
    """`usual` is the baseline's number, by set and point. `full` is the number to go to, if not the change's own."""
    assert change.programme
    if full is None:
        full = change.amount * usual if change.action == "multiply" else np.full(usual.shape, change.amount)
    wanted = usual + _share_in_force(change, np.array(points)) * (full - usual)
    yardstick = np.maximum(wanted, LEAST_YARDSTICK * np.maximum(usual, full))
    hold = Hold(
        number=number_of(model, change, products),
        lever=find_lever(model, change.lever),
        slots=prep_slots(model, change, products) if change.prep else change.slots,
        edges=change.edges,
        points=points,
        wanted=wanted,
        yardstick=np.where(yardstick > 0, yardstick, 1.0),
        adds=_adds(change),
        is_gradual=change.programme.is_gradual,
    )
    if dropout_slots := change.programme.dropout_slots:
        return replace(hold, dropout=model.lever_named["art_dropout"], dropout_slots=dropout_slots)
    return hold


def _adds(change: Change) -> bool:
    """A number on PrEP that gives no efficacy is of the baseline's own, whose shares are scaled."""
    return change.lever in ADDED_TO and not (change.prep and change.prep.efficacy is None)


def _share_in_force(change: Change, years: np.ndarray) -> np.ndarray:
    """How far the number has gone from the baseline's: up the ramp, and back down over the recovery."""
    share = np.clip((np.minimum(years, change.end) - change.start) / change.ramp, 0, 1) if change.ramp else 1.0
    if change.last_year > change.end:
        return share * np.clip(1 - (years - change.end) / (change.last_year - change.end), 0, 1)
    return share * np.ones(len(years))
