"""Finds the states that stay empty in a model's early years, such as care before testing starts.

A rate is sure to be 0 while a factor of it is: a switch that hasn't come on, or a series that hasn't yet left 0. The
kernels skip the states that only such rates lead to. A poor choice of factor costs time, and never changes a result.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hivcal.engine.build import MOST_STATES_IN_REGISTERS
from hivcal.flows.graph import Input, Node, Stage, Term, stage_of, vanishing
from hivcal.flows.language.states import Compartment, Move
from hivcal.flows.system import System

SWITCH, PROGRAMME, TREND = range(3)  # kinds of factor, from the likeliest to be 0 for a while to the least
# Each phase is more code to compile, so it must skip this many more compartments than the next, and this share of all.
FEWEST_SKIPPED, LEAST_SHARE_SKIPPED = 32, 0.1


@dataclass(frozen=True)
class Phase:
    """The `dormant` compartments are empty as long as these switches and series have always been 0."""

    dormant: frozenset[Compartment]
    switches: list[str]
    series: list[str]
    onset: str  # the switch that comes on with the first of the series

    @property
    def gates(self) -> list[Input]:
        names = [*self.switches, self.onset] if self.series else self.switches
        return [Input("switch", name) for name in names]


class Gate(NamedTuple):
    """Something is 0 while all these switches and series are."""

    kind: int
    inputs: frozenset[Input]


def reachable(system: System) -> set[Compartment]:
    return _spread(system, _first_live(system), [*system.seeds, *system.moves], lambda move: True)


def _first_live(system: System) -> set[Compartment]:
    """Those that start with people, and those that a limit may put some in."""
    raised = {one for one, term in system.limited.items() if _has_floor(term)}
    return raised | {move.destination for move in system.starts if move.destination}


def _has_floor(limited: Term) -> bool:
    return isinstance(limited, Node) and limited.operation == "maximum" and limited.args[1] != 0.0


def find_phases(system: System) -> list[Phase]:
    """In the order in which they end. Each has all the dormant states of the next."""
    if len(system.compartments) <= MOST_STATES_IN_REGISTERS:
        return []
    gates = _Gates(system)
    moves = [*system.seeds, *system.moves]
    gate_of = {move: gates.of(move.rate) for move in moves if stage_of(move.rate) != Stage.STATE}
    if system.seeding:
        gate_of |= dict.fromkeys(system.seeds, Gate(SWITCH, frozenset([system.seeding])))
    flow_of = {move: flow for flow in system.flows for move in flow.moves}

    live = _first_live(system)
    opened: set[Input] = set()
    found: list[tuple[set[Compartment], set[Input]]] = []
    while True:
        shut = {move: gate for move, gate in gate_of.items() if gate and not gate.inputs & opened}
        live = _spread(system, live, moves, lambda move, shut=shut: move not in shut)  # type: ignore[misc]
        boundary = {move: gate for move, gate in shut.items() if _leads_out(move, live)}
        if not boundary:
            return _worthwhile(found, system)
        found.append((set(system.compartments) - live, {one for gate in boundary.values() for one in gate.inputs}))
        first = next((move for move, gate in boundary.items() if gate.kind == TREND), next(iter(boundary)))
        alike = [move for move in boundary if flow_of.get(move) is flow_of.get(first)]
        opened |= {one for move in alike for one in boundary[move].inputs}


def in_stored_order(system: System, phases: Sequence[Phase]) -> list[Compartment]:
    """Dormant states are stored last, and those that wake last are the very last."""
    return sorted(system.compartments, key=lambda compartment: phases_asleep(compartment, phases))


def phases_asleep(compartment: Compartment, phases: Sequence[Phase]) -> int:
    return sum(compartment in phase.dormant for phase in phases)


def _worthwhile(found: list[tuple[set[Compartment], set[Input]]], system: System) -> list[Phase]:
    phases: list[Phase] = []
    for dormant, inputs in reversed(found):
        skipped_later = len(phases[0].dormant) if phases else 0
        if len(dormant) - skipped_later >= max(FEWEST_SKIPPED, LEAST_SHARE_SKIPPED * len(system.compartments)):
            switches, series = (sorted(one.name for one in inputs if one.kind == kind) for kind in ("switch", "series"))
            phases.insert(0, Phase(frozenset(dormant), switches, series, f"flows_onset_{len(phases)}"))
    return phases


def _leads_out(move: Move, live: set[Compartment]) -> bool:
    return move.destination is not None and move.destination not in live and (not move.origin or move.origin in live)


def _spread(
    system: System, first: set[Compartment], moves: list[Move], is_open: Callable[[Move], bool]
) -> set[Compartment]:
    """All the compartments that people can reach. A rate that depends on states, as infection's does, may need some."""
    live, onward = set(first), defaultdict(list)
    for move in moves:
        if move.destination and is_open(move):
            onward[move.origin].append(move)
    pending = [move for origin in (None, *live) for move in onward[origin]]
    waiting: list[Move] = []
    while True:
        while pending:
            move = pending.pop()
            if stage_of(move.rate) == Stage.STATE:
                waiting.append(move)
            elif move.destination and move.destination not in live:
                live.add(move.destination)
                pending += onward[move.destination]
        waiting = [move for move in waiting if move.destination not in live]
        empty = {one.node for one in system.compartments if one not in live}
        zeros = vanishing((move.rate for move in waiting), empty)
        pending = [move._replace(rate=1.0) for move in waiting if move.rate not in zeros]
        if not pending:
            return live


class _Gates:
    def __init__(self, system: System) -> None:
        self._usual: dict[str, list[Term]] = defaultdict(list)
        for source, level in system.usual_levels.items():
            self._usual[source.name].append(level)
        self._known: dict[tuple[Node, bool], Gate | None] = {}

    def of(self, term: Term, in_lever: bool = False) -> Gate | None:
        if not isinstance(term, Node):
            return Gate(SWITCH, frozenset()) if term == 0.0 else None
        if term.stage == Stage.DRAW:
            return None
        if (term, in_lever) not in self._known:
            self._known[term, in_lever] = self._find(term, in_lever)
        return self._known[term, in_lever]

    def _find(self, node: Node, in_lever: bool) -> Gate | None:
        """A scenario that sets a lever wakes the engine's onsets, but no switch. It may copy any slot to another."""
        match node.operation:
            case "input" if node.detail.kind == "lever":
                gate = self._all_of(self._usual[node.detail.name], in_lever=True)
                return Gate(PROGRAMME, gate.inputs) if gate and gate.inputs else None
            case "input" if node.detail.kind == "series":
                return Gate(TREND, frozenset([node.detail]))
            case "input" if node.detail.kind == "switch" and not in_lever:
                return Gate(SWITCH, frozenset([node.detail]))
            case "multiply" | "where" if node.operation == "multiply" or node.args[2] == 0.0:
                gates = [gate for factor in (node.args[1], node.args[0]) if (gate := self.of(factor, in_lever))]
                return min(gates, key=lambda gate: gate.kind, default=None)
            case "divide" | "ratio" | "negate" | "log1p":
                return self.of(node.args[0], in_lever)
            case "add" | "subtract" | "minimum" | "maximum" | "where":
                return self._all_of(node.args[-2:], in_lever)
        return None

    def _all_of(self, terms: Iterable[Term], in_lever: bool) -> Gate | None:
        kind = SWITCH
        inputs: set[Input] = set()
        for term in terms:
            if (gate := self.of(term, in_lever)) is None:
                return None
            kind = max(kind, gate.kind)
            inputs |= gate.inputs
        return Gate(kind, frozenset(inputs))
