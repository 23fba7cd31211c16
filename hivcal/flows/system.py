"""A declared model as a system of differential equations, one compartment at a time."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from hivcal.flows.graph import Graph, Input, Node, Stage, Term, apply, combine, reached, stage_of, sum_of
from hivcal.flows.language.states import Compartment, Flow, Move
from hivcal.lanes.program import Call


@dataclass(frozen=True)
class System:
    graph: Graph
    compartments: list[Compartment]
    flows: list[Flow]
    starts: list[Move]  # whose rates are people
    seeds: list[Move]  # whose rates are shares
    seeding: Input | None  # the switch that comes on with them
    usual_levels: dict[Input, Term]
    baselines: dict[Input, Term]  # what each is in the baseline
    limited: dict[Compartment, Term]  # what each is once it is put back within its limits
    alarms: list[Term]  # these two are 0 or a fault's code. An alarm is looked at in every step, and the check at stops
    check: Term
    stocks: dict[str, list[Term]]  # by cell
    yearly: dict[str, list[Term]]  # by cell
    by_route: list[Term]

    @property
    def moves(self) -> list[Move]:
        return [move for flow in self.flows for move in flow.moves]

    @cached_property
    def speeds(self) -> list[Move]:
        return [move for flow in self.flows for move in flow.speeds]

    @property
    def terms(self) -> list[Term]:
        """All that the kernels are to work out, other than the levers' usual levels and the baseline's values."""
        counts = [term for by_cell in (*self.stocks.values(), *self.yearly.values()) for term in by_cell]
        moves = (*self.starts, *self.seeds, *self.moves, *self.speeds)
        return [
            *(move.rate for move in moves),
            *counts,
            *self.by_route,
            *self.limited.values(),
            *self.alarms,
            self.check,
        ]

    @cached_property
    def nodes(self) -> list[Node]:
        people = [compartment.node for compartment in self.compartments]
        return reached([*people, *self.terms, *self.usual_levels.values(), *self.baselines.values()])

    @property
    def calls(self) -> list[Call]:
        return [node.detail for node in self.nodes if node.operation == "call"]

    @cached_property
    def columns(self) -> list[int]:
        """The numbers of the tables' columns that it reads."""
        sources = (node.detail for node in self.nodes if node.operation == "input")
        return sorted({source.number for source in sources if source.kind in ("column", "first_column")})

    @cached_property
    def digest(self) -> str:
        """A hash of its equations, for the cache of programs."""

        def place(compartment: Compartment | None) -> int | None:
            return compartment.node.number if compartment else None

        def moves(some: list[Move]) -> list[object]:
            return [(place(origin), place(destination), rate) for origin, destination, rate in some]

        graph = [(node.number, node.operation, node.args, node.detail) for node in self.nodes]
        compartments = [(place(one), one.block.name, one.cell) for one in self.compartments]
        flows = moves(self.starts), moves(self.seeds), moves(self.moves), [move.rate for move in self.speeds]
        rest = self.seeding, self.usual_levels, self.baselines, self.stocks, self.yearly, self.by_route
        guards = [(place(one), term) for one, term in self.limited.items()], self.alarms, self.check
        return hashlib.sha256(repr((graph, compartments, flows, guards, rest)).encode()).hexdigest()


def net_changes(moves: Iterable[Move], people: dict[Compartment, Term]) -> dict[Compartment, Term]:
    """Whoever leaves an origin enters the destination, so people are conserved."""
    exits: dict[Compartment | None, list[Term]] = defaultdict(list)
    arrivals: dict[Compartment | None, dict[Compartment | None, list[Term]]] = defaultdict(lambda: defaultdict(list))
    for origin, destination, rate in moves:
        exits[origin].append(rate)
        arrivals[destination][origin].append(rate)
    changes = {}
    for compartment, present in people.items():
        inflows = [
            apply("multiply", sum_of(rates), people[origin] if origin else 1.0)
            for origin, rates in arrivals[compartment].items()
        ]
        outflow = apply("multiply", sum_of(exits[compartment]), present)
        changes[compartment] = apply("subtract", sum_of(inflows), outflow)
    return changes


def fastest_rate(moves: Sequence[Move], alarms: Iterable[Term]) -> Term:
    """The most, over compartments, of the rates of leaving it plus the rates at which those people can come back.

    Two states that exchange people at the rates a and b settle at the rate a + b, which either rate alone would miss.
    An alarm that goes off is faster than any rate.
    """
    circuit = _circuits(moves)
    rates: dict[Compartment, list[Term]] = defaultdict(list)
    for origin, destination, rate in moves:
        if origin:
            rates[origin].append(rate)
            if destination and circuit[origin] == circuit[destination]:
                rates[destination].append(rate)
    return _largest_sum([*rates.values(), *([alarm] for alarm in alarms)], Stage.STATE)


def _largest_sum(sums: list[list[Term]], stage: int) -> Term:
    """Sums that have the same part in this stage are compared in the earlier ones, where that costs less."""
    if stage < Stage.DRAW:
        return 0.0
    alike: dict[Term, list[list[Term]]] = defaultdict(list)
    for terms in sums:
        alike[sum_of(term for term in terms if stage_of(term) == stage)].append(terms)
    by_rest: dict[Term, list[Term]] = defaultdict(list)
    for part, members in alike.items():
        by_rest[_largest_sum(members, stage - 1)].append(part)
    return combine("maximum", [apply("add", rest, combine("maximum", parts)) for rest, parts in by_rest.items()])


def _circuits(moves: Sequence[Move]) -> dict[Compartment, Compartment]:
    """For each compartment, one that stands for all those that it can both reach and be reached from (Kosaraju)."""
    onward: dict[Compartment, list[Compartment]] = defaultdict(list)
    backward: dict[Compartment, list[Compartment]] = defaultdict(list)
    for origin, destination, _ in moves:
        if origin and destination:
            onward[origin].append(destination)
            backward[destination].append(origin)
    seen: set[Compartment] = set()
    finished = [one for first in list(onward) for one in _depth_first(first, onward, seen)]
    seen.clear()
    return {one: first for first in reversed(finished) for one in _depth_first(first, backward, seen)}


def _depth_first(
    first: Compartment, links: dict[Compartment, list[Compartment]], seen: set[Compartment]
) -> list[Compartment]:
    """Those not yet seen that `first` leads to, each after all that it leads to."""
    if first in seen:
        return []
    seen.add(first)
    finished, path = [], [(first, iter(links[first]))]
    while path:
        following = next((one for one in path[-1][1] if one not in seen), None)
        if following is None:
            finished.append(path.pop()[0])
        else:
            seen.add(following)
            path.append((following, iter(links[following])))
    return finished
