"""States, and the moves of people between their compartments."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

from hivcal.errors import HivcalError
from hivcal.flows.graph import Node, Term, apply, inputs_of
from hivcal.flows.language.cells import Division
from hivcal.flows.language.source import Site, declaring_line, declaring_site
from hivcal.flows.language.values import Axis, Labels, Selection, Value, Written, combinations, in_order, is_chosen

STATUSES = ("susceptible", "untreated", "undiagnosed", "diagnosed_untreated", "on_art")


@dataclass(eq=False)
class Block:
    """A state as it was declared."""

    name: str
    axes: tuple[Axis, ...]
    status: str  # one of STATUSES, or "" in a model that has none
    is_people: bool
    line: str
    division: Division | None  # whose cells it is in. One that doesn't hold people may be in none
    compartments: dict[tuple[str, ...], Compartment] = field(default_factory=dict)

    def find(self, labels: Labels) -> Compartment | None:
        return self.compartments.get(tuple(labels[axis] for axis in self.axes))

    def has_cell(self, labels: Labels) -> bool:
        return self.division is None or self.division.number(labels) is not None

    @property
    def cell_axes(self) -> tuple[Axis, ...]:
        return self.division.axes if self.division else ()

    def describe(self, labels: Labels) -> str:
        return f"{self.name}[{', '.join(labels[axis] for axis in self.axes)}]" if self.axes else self.name


@dataclass(eq=False)
class Compartment:
    """One number of the model's state."""

    block: Block
    labels: Labels
    cell: int | None
    node: Node


class Move(NamedTuple):
    """`rate` is for each person in `origin`. With no origin, it is people a year."""

    origin: Compartment | None
    destination: Compartment | None
    rate: Term


@dataclass(eq=False)
class Flow:
    """The moves that one declaration makes out of one state."""

    origin: State | None
    destination: State | None
    rate: Value
    moves: list[Move]
    change: str = ""  # of labels, within a state
    counts_as: str = ""
    either_sign: bool = False
    density_dependent: bool = False
    line: str = field(default_factory=declaring_line)
    site: Site = field(default_factory=declaring_site)

    def __post_init__(self) -> None:
        if self.origin is None:
            return
        template, factors, _ = self.rate.written
        block = self.origin.block
        is_squared = template == "{} × {}" and any(isinstance(one, State) and one.block is block for one in factors)
        if is_squared and not self.density_dependent:
            fix = (
                f"A rate is for each person in {block.name}: leave that factor out, as hivcal multiplies by it. "
                "If the rate for each person does grow with their number, add density_dependent=True."
            )
            raise HivcalError(f"this rate is multiplied by {block.name}, which it takes people from", fix=fix)

    @property
    def blocks(self) -> list[Block]:
        return [end.block for end in (self.origin, self.destination) if end is not None]

    @property
    def speeds(self) -> list[Move]:
        """Its moves, each at the rate that limits the integrator's step. The slope of r x² is twice the rate r x."""
        moves = self.moves
        if self.either_sign:
            moves = [move._replace(rate=apply("abs", move.rate)) for move in moves]
        if self.density_dependent:
            moves = [move._replace(rate=apply("multiply", 2.0, move.rate)) for move in moves]
        return moves


class State(Value):
    """The people in a state, or in a selection of it. It is a value too."""

    def __init__(self, block: Block, people: Value, choices: Sequence[Mapping[Axis, Any]] = ()) -> None:
        super().__init__(people.axes, people.terms, people.written, is_count=True)
        self.block, self.choices = block, choices
        self.fixed = {axis: one for chosen in choices for axis, one in chosen.items() if isinstance(one, str)}

    @classmethod
    def of(cls, block: Block) -> State:
        found = [block.find(labels) for labels in combinations(block.axes)]
        return cls(block, Value(block.axes, [one.node if one else 0.0 for one in found], Written(block.name)))

    def __getitem__(self, selection: Selection) -> State:
        return cast(State, super().__getitem__(selection))

    def select(self, chosen: Mapping[Axis, str | tuple[str, ...]]) -> State:
        chosen = {axis: choice for axis, choice in chosen.items() if axis in self.axes}
        return State(self.block, super().select(chosen), [*self.choices, chosen]) if chosen else self

    def has(self, labels: Labels) -> bool:
        return all(is_chosen(labels, chosen) for chosen in self.choices)

    @property
    def compartments(self) -> list[Compartment]:
        return [one for one in self.block.compartments.values() if self.has(one.labels)]


@dataclass
class Limit:
    state: State
    at_least: Value | None
    at_most: Value | None
    line: str = field(default_factory=declaring_line)

    def __post_init__(self) -> None:
        for bound in self.bounds:
            check_axes(bound, self.state.block.axes)
            if any(source.kind in ("lever", "baseline") for source in inputs_of(bound.terms.flat)):
                fix = "Write it from parameters, series, tables and other states."
                raise HivcalError("a limit can't depend on a lever or on the baseline", fix=fix)

    @property
    def bounds(self) -> list[Value]:
        return [bound for bound in (self.at_least, self.at_most) if bound is not None]

    def applied(self, compartment: Compartment) -> Term:
        """Where the bounds cross, `at_least` wins."""
        term: Term = compartment.node
        for operation, bound in ("minimum", self.at_most), ("maximum", self.at_least):
            if bound is not None:
                term = apply(operation, term, bound.term(compartment.labels))
        return term


def is_infection(origin: State | None, destination: State | None) -> bool:
    if origin is None or destination is None:
        return False
    return origin.block.status == "susceptible" and destination.block.status not in ("susceptible", "")


def as_states(given: State | Sequence[State]) -> list[State]:
    states = list(given) if isinstance(given, list | tuple) else [given]
    return [as_state(state) for state in states]


def as_state(given: object) -> State:
    if not isinstance(given, State):
        fix = 'Use what state() returned, or a selection of it such as untreated["fsw"]. Put several in a list.'
        raise HivcalError(f"{given!r} isn't a state", fix=fix)
    return given


def moves_between(origin: State, destination: State, rate: Value) -> list[Move]:
    """People keep each label that `destination` leaves open. The rate must share them out along any new axis."""
    new_axes = [axis for axis in destination.axes if axis not in origin.block.axes]
    for axis in new_axes:
        if axis not in rate.axes:
            name = destination.block.name
            fix = f'Choose one, as in {name}["{axis.labels[0]}"], or give a rate for each, with {axis.name}.by(...).'
            raise HivcalError(f"people who enter {name} need a {axis.name}", fix=fix)
    check_axes(rate, [*origin.block.axes, *destination.block.axes])
    moves = []
    for compartment in origin.compartments:
        for arrival in combinations(new_axes):
            labels = compartment.labels | destination.fixed | arrival
            if (term := rate.term(labels | compartment.labels)) != 0.0:
                found = _arrival(compartment, destination.block, labels, destination.has(labels))
                if found is not compartment:
                    moves.append(Move(compartment, found, term))
    if not moves and origin.block is destination.block and any(term != 0.0 for term in rate.terms.flat):
        raise HivcalError("this flow leaves everyone where they are", fix="Give it another state or label to go to.")
    return moves


def moves_within(origin: State, relabel: Callable[[Labels], Labels | None], rate: Value) -> list[Move]:
    """`relabel` gives the labels that someone takes on, or None if they leave the model."""
    check_axes(rate, origin.block.axes)
    moves = []
    for compartment in origin.compartments:
        if (term := rate.term(compartment.labels)) != 0.0:
            labels = relabel(compartment.labels)
            found = None if labels is None else _arrival(compartment, origin.block, labels)
            if found is not compartment:
                moves.append(Move(compartment, found, term))
    return moves


def shared_out(state: State, people: Value) -> Iterator[tuple[Compartment, Term]]:
    """How many of `people` each of a state's compartments gets."""
    block = state.block
    check_axes(people, block.axes)
    for axis in state.axes:
        if axis not in people.axes and (people.is_count or axis not in block.cell_axes):
            fix = (
                f'Choose one, as in {block.name}["{axis.labels[0]}"], or multiply by shares, with {axis.name}.by(...).'
            )
            raise HivcalError(f"the same people would go into every {axis.name} of {block.name}", fix=fix)
    for labels in filter(state.has, combinations(block.axes)):
        if (term := people.term(labels)) != 0.0 and block.has_cell(labels):
            if (compartment := block.find(labels)) is None:
                raise HivcalError(f"there is no {block.describe(labels)}", fix="Select only those who can be in it.")
            yield compartment, term


def _arrival(origin: Compartment, block: Block, labels: Labels, is_selected: bool = True) -> Compartment:
    found = block.find(labels)
    if found is None or not is_selected:
        problem = f"{origin.block.describe(origin.labels)} would move to {block.describe(labels)}"
        reason = "isn't in the destination" if found else "doesn't exist"
        raise HivcalError(f"{problem}, which {reason}", fix="Leave them out of the origin, or give them a rate of 0.")
    return found


def check_axes(value: Value, allowed: Sequence[Axis]) -> None:
    for axis in in_order(set(value.axes) - set(allowed)):
        fix = f"Choose one {axis.name}, or add them up with .sum({axis.name})."
        raise HivcalError(f"this varies by {axis.name}, but the state doesn't", fix=fix)
