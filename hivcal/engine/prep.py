"""PrEP, which the engine adds to every model that has susceptibles and infections.

A share c of a cell's HIV-negative people use a product of efficacy e, so that cell's infections fall by the sum of c e
over the products. The engine scales the model's `susceptibility` lever, or failing that its `transmission` lever. In a
model with neither, it sends that share of infections back to the states that they left (see `handwritten`).

A model whose baseline has PrEP applies 1 - c e itself, from two levers. That is the first product, and the engine gives
back through those levers what a scenario makes of all the products.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

from hivcal.engine.levers import MOST_PREP_PRODUCTS, Adjustment, Lever
from hivcal.engine.model import Model
from hivcal.lanes import Constants, Record, Table, flat, keep_loops, kernel, maximum, where

BASELINE_SHARE, BASELINE_EFFICACY = "baseline_prep", "baseline_prep_efficacy"  # a model's levers, a slot for each cell


@dataclass(frozen=True)
class Protectable:
    """A lever of the model's that multiplies the risk of infection, and the cells that acquire HIV in each slot."""

    lever: str
    acquirers: dict[int, frozenset[int]]


@cache
def protectable(model: Model) -> Protectable | None:
    """Its slots' acquirers must be the same or apart, and between them take in whoever can be infected."""
    at_risk = frozenset().union(*(model.people[route.acquirer].cells for route in model.routes))
    for name in "susceptibility", "transmission":
        lever = model.lever_named.get(name)
        if lever is None or lever.unit != "relative" or lever.ceiling < 1:
            continue
        slots = {index: slot for index, slot in enumerate(lever.slots) if slot}
        sides = {i: slot.population if name == "susceptibility" else slot.partner for i, slot in slots.items()}
        acquirers = {index: model.people[side].cells for index, side in sides.items() if side}
        groups = set(acquirers.values())
        covered = frozenset().union(*groups)
        are_apart = sum(map(len, groups)) == len(covered)
        if len(acquirers) == len(slots) and are_apart and (at_risk or model.people["all"].cells) <= covered:
            return Protectable(name, acquirers)
    return None


def inseparable_cells(model: Model) -> set[frozenset[int]]:
    """Sets of cells whose risk the model can only change together."""
    found = None if has_baseline_prep(model) else protectable(model)
    return set(found.acquirers.values()) if found else set()


def prep_tables(model: Model) -> tuple[Lever, Lever]:
    """As the engine holds it: the share and the efficacy, each by product and then by cell."""
    slots = [None] * (MOST_PREP_PRODUCTS * len(model.cells))
    return Lever("prep", slots, "proportion"), Lever("efficacy", slots, "proportion")


def has_baseline_prep(model: Model) -> bool:
    return model.has_prep and BASELINE_SHARE in model.lever_named


def cells_at_risk(model: Model) -> frozenset[int]:
    """Those that PrEP is for. Children, who are in no group and no partnership, aren't."""
    among = [*model.groups, *(route.acquirer for route in model.routes)] if model.groups and model.routes else ["all"]
    return frozenset().union(*(model.people[population].cells for population in set(among)))


def is_prep(model: Model, adjustment: Adjustment) -> bool:
    return model.has_prep and adjustment.lever.name == "prep"


@kernel
def start_from_nobody(links: Table, levels: Record) -> None:
    if links[0]:
        _clear(levels)


@kernel
def start_from_baseline(links: Table, levels: Record) -> None:
    keep_loops()
    _clear(levels)
    for cell in range(len(levels.model.baseline_prep)):
        levels.prep[0, cell] = levels.model.baseline_prep[cell]
        levels.efficacy[0, cell] = levels.model.baseline_prep_efficacy[cell]


@kernel
def _clear(levels: Record) -> None:
    for i in range(len(flat(levels.prep))):
        flat(levels.prep)[i], flat(levels.efficacy)[i] = 0.0, 0.0


@kernel
def give_by_links(m: Constants, links: Table, levels: Record, prep: Record) -> None:
    if links[0]:
        cover(levels, prep)
        if m.has_lever_for_prep:
            protect_by_lever(links, levels, prep)


@kernel
def give_as_baseline(m: Constants, links: Table, levels: Record, prep: Record) -> None:
    """Where nobody uses another product, the model gets the share and efficacy themselves, and so the same bits."""
    keep_loops()
    cover(levels, prep)
    for cell in range(len(prep.protection)):
        others = 0.0
        for product in range(1, MOST_PREP_PRODUCTS):
            others += prep.share[product, cell]
        levels.model.baseline_prep[cell] = where(others > 0.0, prep.protection[cell], prep.share[0, cell])
        levels.model.baseline_prep_efficacy[cell] = where(others > 0.0, 1.0, levels.efficacy[0, cell])


@kernel
def cover(levels: Record, prep: Record) -> None:
    """Each cell's use of each product, and its protection. Shares that add up to over 1 are scaled down alike."""
    keep_loops()
    for cell in range(len(prep.protection)):
        total, protection = 0.0, 0.0
        for product in range(MOST_PREP_PRODUCTS):
            total += levels.prep[product, cell]
        for product in range(MOST_PREP_PRODUCTS):
            prep.share[product, cell] = levels.prep[product, cell] / maximum(total, 1.0)
            protection += prep.share[product, cell] * levels.efficacy[product, cell]
        prep.protection[cell] = protection


@kernel
def protect_by_lever(links: Table, levels: Record, prep: Record) -> None:
    """`links` holds their number, and then each one's place among the levels and a cell that acquires HIV by it."""
    for i in range(links[0]):
        flat(levels)[links[2 * i + 1]] *= 1.0 - prep.protection[links[2 * i + 2]]


@kernel
def count_users(prep: Record, counts: Record) -> None:
    keep_loops()
    for product in range(MOST_PREP_PRODUCTS):
        for cell in range(len(prep.protection)):
            counts.prep_users[product, cell] = prep.share[product, cell] * counts.susceptible[cell]
