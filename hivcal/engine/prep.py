"""PrEP, which the engine adds to every model that has susceptibles and infections.

A share c of a cell's HIV-negative people use a product of efficacy e, so that cell's infections fall by the sum of c e
over the products. The engine scales the model's `susceptibility` lever, or failing that its `transmission` lever. In a
model with neither, it sends that share of infections back to the states that they left (see `infection_paths`).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

from hivcal.engine.levers import MOST_PREP_PRODUCTS, Adjustment, Lever
from hivcal.engine.model import Model
from hivcal.lanes import Constants, Record, Table, flat, keep_loops, kernel, maximum, ratio, zeros

BASELINE_SHARE, BASELINE_EFFICACY = "baseline_prep", "baseline_prep_efficacy"  # a model's levers, a slot for each cell
NOT_AT_RISK = -1  # in place of the destination of a susceptible state that is never infected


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
    found = protectable(model)
    return set(found.acquirers.values()) if found else set()


def prep_tables(model: Model) -> tuple[Lever, Lever]:
    """As the engine holds it: the share and the efficacy, each by product and then by cell."""
    slots = [None] * (MOST_PREP_PRODUCTS * len(model.cells))
    return Lever("prep", slots, "proportion"), Lever("efficacy", slots, "proportion")


def has_baseline_prep(model: Model) -> bool:
    return model.has_prep and BASELINE_SHARE in model.lever_named


def is_prep(model: Model, adjustment: Adjustment) -> bool:
    return model.has_prep and adjustment.lever.name == "prep"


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
def protect_by_state(
    m: Constants, links: Table, prep: Record, state: Table, now: Record, p: Record, slope: Table, flow: Record
) -> None:
    """`links` holds their number, and then each susceptible state's cell, its place and where infection takes it."""
    if links[0] == 0:
        return
    x, dx, counts = flat(state), flat(slope), zeros(m.stock, like=state)
    held, at_risk = zeros(m.cells, like=state), zeros(m.cells, like=state)
    m.census(state, now, p, counts)
    for i in range(links[0]):
        cell, origin, destination = links[3 * i + 1], links[3 * i + 2], links[3 * i + 3]
        held[cell] += x[origin]
        if destination != NOT_AT_RISK:
            at_risk[cell] += x[origin]
    for i in range(links[0]):
        cell, origin, destination = links[3 * i + 1], links[3 * i + 2], links[3 * i + 3]
        if destination != NOT_AT_RISK:
            a_person = ratio(held[cell], counts.susceptible[cell])  # as states may be shares of the population
            spared = prep.protection[cell] * flow.infections[cell] * a_person * ratio(x[origin], at_risk[cell])
            dx[origin] += spared
            dx[destination] -= spared
    for cell in range(len(held)):
        flow.infections[cell] *= 1.0 - prep.protection[cell]


@kernel
def count_users(prep: Record, counts: Record) -> None:
    keep_loops()
    for product in range(MOST_PREP_PRODUCTS):
        for cell in range(len(prep.protection)):
            counts.prep_users[product, cell] = prep.share[product, cell] * counts.susceptible[cell]
