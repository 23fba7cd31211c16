"""Turns a variant's changes into the solver's controls: adjustments of levers, and holds on programmes' numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from hivcal.engine import Model
from hivcal.engine.indicators import counted, quantity
from hivcal.engine.levers import Adjustment
from hivcal.engine.prep import prep_tables
from hivcal.engine.quantities import ZERO, Quantity, Sums
from hivcal.engine.sets import ParameterSets
from hivcal.engine.solver import usual_levels
from hivcal.engine.steering import Hold
from hivcal.inputs.scenario.changes import Change, find_lever
from hivcal.inputs.scenario.consistency import in_order_of_acting, products_of

POINTS_A_YEAR = 4  # at which a programme's effort is solved for
LEAST_YARDSTICK = 0.01  # a number near 0 is judged against this share of the usual one, or it could never be met
ADDED_TO = ("prep", "circumcision", "circumcision_rate")  # levers whose usual level may be 0, and so can't be scaled

Multipliers = dict[int, np.ndarray]  # for some of a variant's changes, a value for each set


def adjustments_of(
    model: Model, sets: ParameterSets, changes: Sequence[Change], multipliers: Multipliers
) -> dict[int, list[Adjustment]]:
    """By change, in the order in which they act: each on the result of those before it."""
    found = {}
    for index, change in in_order_of_acting(changes):
        if change.prep:
            found[index] = _of_prep(model, sets, change, products_of(changes), multipliers.get(index))
        elif not change.programme:
            found[index] = _of_lever(model, sets, change, multipliers.get(index, change.amount))
    return found


def _of_lever(model: Model, sets: ParameterSets, change: Change, scale: float | np.ndarray) -> list[Adjustment]:
    lever, slots, when = find_lever(model, change.lever), change.slots, (change.start, change.end, change.ramp)
    if change.action == "freeze":
        levels = usual_levels(model, sets, lever, [change.start])[:, 0]
        return [Adjustment(lever, slot, slot, 0.0, levels[:, slot], *when) for slot in slots]
    if change.action == "set":
        return [Adjustment(lever, slots, slots, 0.0, change.amount, *when)]
    return [Adjustment(lever, slots, change.sources or slots, scale, 0.0, *when)]


def _of_prep(
    model: Model, sets: ParameterSets, change: Change, products: Sequence[str], by_set: np.ndarray | None
) -> list[Adjustment]:
    """`by_set` is each set's efficacy if the share is set, and otherwise its multiplier."""
    shares, efficacies = prep_tables(model)
    slots, start, end = prep_slots(model, change, products), change.start, change.last_year
    if change.programme and not _adds(change):
        return []
    if change.action == "freeze":
        levels = usual_levels(model, sets, shares, [start])[:, 0]
        return [Adjustment(shares, slot, slot, 0.0, levels[:, slot], start, end, change.ramp) for slot in slots]
    if change.action != "set":
        return [
            Adjustment(shares, slots, slots, change.amount if by_set is None else by_set, 0.0, start, end, change.ramp)
        ]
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


def control_points(changes: Sequence[Change], last_year: float, edges: Iterable[float] = ()) -> tuple[float, ...]:
    """The years at which efforts are solved for. `edges` are those of any further changes."""
    points: set[float] = set()
    for change in changes:
        if change.programme and change.start <= last_year:
            first, last = change.start, min(change.last_year, last_year)
            quarters = range(math.ceil(first * POINTS_A_YEAR), math.ceil(last * POINTS_A_YEAR))
            points |= {first, last, *(quarter / POINTS_A_YEAR for quarter in quarters)}
    if points:
        points |= {edge for edge in chain(edges, *(one.edges for one in changes)) if min(points) < edge < max(points)}
    return tuple(sorted(points))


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
