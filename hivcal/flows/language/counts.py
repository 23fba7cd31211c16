"""What a model counts in each cell: its stocks, its events a year, and the subgroups that have counts of their own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hivcal.errors import HivcalError
from hivcal.flows.graph import Term, apply, sum_of
from hivcal.flows.language.cells import Cells, Division
from hivcal.flows.language.functions import total
from hivcal.flows.language.states import Compartment, Flow, State, check_axes
from hivcal.flows.language.values import Axis, Value, Written, as_value, combinations, in_order


class Counted(NamedTuple):
    """Some people, and whose cells they are counted in."""

    division: Division
    people: Value

    @classmethod
    def of(cls, state: State, people: Value | None = None) -> Counted:
        """The people in a state, or those `people` who come from it."""
        if state.block.division is None:
            fix = "Give it a population, or give count() a value that is worked out from it."
            raise HivcalError(f"{state.block.name} is in no cell, so it can't be counted", fix=fix)
        return cls(state.block.division, state if people is None else people)


def counted_in(division: Division, parts: Sequence[Value]) -> Counted:
    for part in map(as_value, parts):
        for axis in (axis for axis in division.axes if axis not in part.axes):
            fix = 'To count only some people, select them with a list, as in state[["fsw"]], which keeps the axis.'
            raise HivcalError(f"a count must be by {axis.name}", fix=fix)
    return Counted(division, total(*parts, by=division.axes))


def by_cell(cells: Cells, parts: Sequence[Counted]) -> list[Term]:
    terms: list[Term] = []
    for division in cells.divisions.values():
        people = total(*(part.people for part in parts if part.division is division), by=division.axes)
        terms += [people.term(cells.labels[number]) for number in division.numbers.values()]
    return terms


@dataclass
class Subgroup:
    """A weighted part of some states' people."""

    line: str
    parts: list[tuple[State, Value]] = field(default_factory=list)  # each state, and those of it who are in the part
    weights: dict[Compartment, Term] = field(default_factory=dict)

    def add(self, state: State, weight: Value) -> None:
        check_axes(weight, state.block.axes)
        if not (state.block.is_people and state.block.status):
            raise HivcalError(f"{state.block.name} has no HIV status", fix="Leave it out.")
        for compartment in state.compartments:
            if compartment in self.weights:
                raise HivcalError(f"{state.block.describe(compartment.labels)} has two weights", fix="Remove one.")
            self.weights[compartment] = weight.term(compartment.labels)
        whole = State.of(state.block)
        found = (state.block.find(labels) for labels in combinations(whole.axes))
        terms = [
            apply("multiply", self.weights[one], one.node) if one and state.has(one.labels) else 0.0 for one in found
        ]
        self.parts.append((state, Value(whole.axes, terms, Written("{} × {}", (weight, state), 4), is_count=True)))

    @property
    def cells(self) -> set[int]:
        return {one.cell for one, weight in self.weights.items() if weight != 0.0 and one.cell is not None}

    def check(self, name: str, compartments: Iterable[Compartment]) -> None:
        """A state that was forgotten would bias every proportion among them."""
        cells = self.cells
        if not cells:
            raise HivcalError(f"nobody is in the subgroup {name}", fix="Give it a weight above 0.", file=self.line)
        for one in compartments:
            if one.block.is_people and one.cell in cells and one not in self.weights:
                problem = f"the subgroup {name} has no weight for {one.block.describe(one.labels)}"
                raise HivcalError(problem, fix="Give one to every state of its cells, even if it is 0.", file=self.line)


def people_moved(flows: Sequence[Flow], by: Sequence[Axis]) -> Value:
    """Those who leave the flows' origins a year."""
    moves = ((origin, rate, origin) for flow in flows for origin, _, rate in flow.moves if origin)
    operands = tuple(value for flow in flows if flow.origin is not None for value in (flow.rate, flow.origin))
    written = Written(" + ".join("{} × {}" for _ in flows), operands, 3)
    return Value(in_order(by), _added_up(moves, in_order(by)), written, is_count=True)


def net_flow(flows: Sequence[Flow], states: Sequence[State], by: Sequence[Axis]) -> Value:
    """Those who join these states a year, less those who leave them, by some of their axes."""
    axes = in_order(by)
    for state in states:
        for axis in (axis for axis in axes if axis not in state.block.axes):
            raise HivcalError(f"{state.block.name} isn't divided by {axis.name}", fix=state.hint)
    place = {one: [one.labels[axis] for axis in axes] for state in states for one in state.compartments}
    crossing = [move for flow in flows for move in flow.moves if place.get(move.origin) != place.get(move.destination)]  # type: ignore[arg-type]
    gains = _added_up(((end, rate, origin) for origin, end, rate in crossing if end in place), axes)
    losses = _added_up(((origin, rate, origin) for origin, _, rate in crossing if origin in place), axes)
    terms = [apply("subtract", *both) for both in zip(gains, losses, strict=True)]
    return Value(axes, terms, Written(f"net_flow({', '.join('{}' for _ in states)})", tuple(states)), is_count=True)


def _added_up(moves: Iterable[tuple[Compartment, Term, Compartment | None]], axes: Sequence[Axis]) -> list[Term]:
    """Each move is where it is counted, its rate, and its origin. People who share a rate are added up first."""
    moving: dict[tuple[str, ...], dict[Term, list[Term]]] = defaultdict(lambda: defaultdict(list))
    for place, rate, origin in moves:
        moving[tuple(place.labels[axis] for axis in axes)][rate].append(origin.node if origin else 1.0)
    by_rate = [moving[tuple(labels.values())] for labels in combinations(axes)]
    return [sum_of(apply("multiply", rate, sum_of(people)) for rate, people in one.items()) for one in by_rate]
