"""The arithmetic of a model, one number at a time, as a graph in which equal expressions are one node.

Every simplification here is exact, so that two variants of a kernel give the same bits wherever both apply.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping
from enum import IntEnum
from functools import reduce
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hivcal.lanes.program import OPERATIONS, Call


class Stage(IntEnum):
    """How often a number changes, and so which kernel works it out."""

    DRAW = 0
    TIME = 1
    STATE = 2


class Input(NamedTuple):
    """A number that the engine supplies. A `first_value` is that of a series or a switch in the first year.

    A `column` is of a table of data, and a `first_column` is that in the first year.
    """

    kind: str
    name: str = ""
    number: int = 0


STAGES = {
    "parameter": Stage.DRAW,
    "first_value": Stage.DRAW,
    "first_column": Stage.DRAW,
    "series": Stage.TIME,
    "column": Stage.TIME,
    "switch": Stage.TIME,
    "lever": Stage.TIME,
    "baseline": Stage.TIME,  # as the engine sets the rates afresh from each state of the baseline
    "state": Stage.STATE,
}
CHUNK = 8  # a long sum is made of parts of this many terms, which the processor can work on together


class Node:
    """An operation of `lanes.program` on `args`, or an "input". `number` counts the graph's nodes as they are made."""

    __slots__ = ("args", "detail", "graph", "number", "operation", "stage")

    def __init__(self, graph: Graph, operation: str, args: tuple[Term, ...], detail: Any, stage: Stage) -> None:
        self.graph, self.operation, self.args, self.detail, self.stage = graph, operation, args, detail, stage
        self.number = len(graph.nodes)

    def __repr__(self) -> str:
        return f"#{self.number}"


Term: TypeAlias = Node | float


class Graph:
    def __init__(self) -> None:
        self.nodes: dict[tuple[Any, ...], Node] = {}

    def input(self, source: Input) -> Node:
        return self.node("input", (), source, STAGES[source.kind])

    def has_input(self, source: Input) -> bool:
        return ("input", (), source) in self.nodes

    def call(self, call: Call, args: Iterable[Term]) -> Node:
        args = tuple(args)
        return self.node("call", args, call, max(map(stage_of, args)))

    def node(self, operation: str, args: tuple[Term, ...], detail: Any, stage: Stage) -> Node:
        found = self.nodes.get((operation, args, detail))
        if found is None and operation in ("add", "multiply"):
            found = self.nodes.get((operation, args[::-1], detail))
        if found is None:
            found = self.nodes[operation, args, detail] = Node(self, operation, args, detail, stage)
        return found


def stage_of(term: Term) -> Stage:
    return term.stage if isinstance(term, Node) else Stage.DRAW


def apply(operation: str, *args: Term, detail: Any = None) -> Term:
    latest = None
    has_number = False
    for arg in args:
        if not isinstance(arg, Node):
            has_number = True
        elif latest is None or arg.stage > latest.stage:
            latest = arg
    if has_number and (simpler := _simplified(operation, args)) is not None:
        return simpler
    if latest is None:
        with np.errstate(all="ignore"):
            return float(OPERATIONS[operation](*args))
    if operation == "where" and args[1] == args[2]:
        return args[1]
    return latest.graph.node(operation, args, detail, latest.stage)


def _simplified(operation: str, args: tuple[Term, ...]) -> Term | None:
    """0 times anything is 0, so that empty states and absent flows cost nothing."""
    first, last = args[0], args[-1]
    match operation:
        case "add" if first == 0.0:
            return last
        case "add" | "subtract" if last == 0.0:
            return first
        case "multiply" | "divide" | "ratio" if first == 0.0:
            return 0.0
        case "multiply" | "ratio" if last == 0.0:
            return 0.0
        case "multiply" if first == 1.0:
            return last
        case "multiply" | "divide" | "ratio" | "power" if last == 1.0:
            return first
        case "where" if not isinstance(first, Node):
            return args[1] if first else last
        case "multiply_add" | "multiply_subtract" if first in (0.0, 1.0) or args[1] in (0.0, 1.0):
            return apply(operation.removeprefix("multiply_"), last, apply("multiply", first, args[1]))
        case "multiply_add" if last == 0.0:
            return apply("multiply", first, args[1])
    return None


def combine(operation: str, terms: Iterable[Term]) -> Term:
    """A sum, or a maximum of numbers from 0 up. Terms that seldom change come first, to be combined seldom."""
    by_stage: tuple[list[Term], ...] = [], [], []
    for term in terms:
        if isinstance(term, Node):
            by_stage[term.stage].append(term)
        elif term != 0.0:
            by_stage[Stage.DRAW].append(term)

    def chain(parts: list[Term]) -> Term:
        return reduce(lambda a, b: apply(operation, a, b), parts)

    so_far: list[Term] = []
    for parts in filter(None, by_stage):
        while len(parts) > CHUNK + CHUNK // 2:
            parts = [chain(parts[first : first + CHUNK]) for first in range(0, len(parts), CHUNK)]
        so_far = [chain([*so_far, *parts])]
    return so_far[0] if so_far else 0.0


def sum_of(terms: Iterable[Term]) -> Term:
    return combine("add", terms)


def reached(roots: Iterable[Term], stops_at: Callable[[Node], bool] = lambda node: False) -> list[Node]:
    """The nodes that these need, each after its own arguments. Nothing is sought beyond one that `stops_at` picks."""
    found: set[Node] = set()
    pending = list(roots)
    while pending:
        node = pending.pop()
        if isinstance(node, Node) and node not in found:
            found.add(node)
            if not stops_at(node):
                pending += node.args
    return sorted(found, key=attrgetter("number"))


def inputs_of(roots: Iterable[Term]) -> list[Input]:
    return [node.detail for node in reached(roots) if node.operation == "input"]


class Copy(dict[Term, Term]):
    """What each node has become. A plain number stays itself."""

    def __missing__(self, number: float) -> float:
        if isinstance(number, Node):
            raise KeyError(number)
        return number


def rewritten(
    roots: Iterable[Term], graph: Graph, values: Mapping[Input, Term], definitions: Container[Input] = ()
) -> Copy:
    """The same arithmetic in `graph`, with these `values` in place of some inputs.

    The values of `definitions` are themselves among the roots, and are rewritten too.
    """
    copy = Copy()
    for node in reached(roots):
        args = [copy[arg] for arg in node.args]
        if node.operation == "input" and node.detail in definitions:
            copy[node] = copy[values[node.detail]]
        elif node.operation == "input":
            copy[node] = values[node.detail] if node.detail in values else graph.input(node.detail)
        elif node.operation == "call":
            copy[node] = graph.call(node.detail, args)
        else:
            copy[node] = apply(node.operation, *args, detail=node.detail)
    return copy


def resolved(definitions: Mapping[Input, Term], graph: Graph) -> dict[Input, Term]:
    """Each of these in `graph`, in terms of other inputs alone. A definition may use those that came before it."""
    copy = rewritten(definitions.values(), graph, definitions, definitions)
    return {source: copy[term] for source, term in definitions.items()}


def vanishing(roots: Iterable[Term], empty: set[Node]) -> set[Term]:
    """The terms that are sure to be 0 while these states are."""
    zeros: set[Term] = {0.0, *empty}
    for node in reached(roots, lambda node: node.stage < Stage.STATE):
        match node.operation:
            case "multiply" | "ratio":
                is_zero = not zeros.isdisjoint(node.args)
            case "divide" | "negate" | "sqrt" | "abs" | "log1p":
                is_zero = node.args[0] in zeros
            case "add" | "subtract" | "minimum" | "maximum" | "where":
                is_zero = zeros.issuperset(node.args[-2:])
            case _:
                is_zero = False
        if is_zero:
            zeros.add(node)
    return zeros


def optimised(roots: list[Term], others: list[Term], graph: Graph) -> Copy:
    """A copy in `graph` that is quicker, but rounds differently.

    It multiplies and adds in one step, and multiplies by the inverse of a divisor that changes less often. The
    `others` are copied too, but have no say in how the roots are worked out.
    """
    nodes = reached(roots)
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    copy = Copy()

    def is_fusable(term: Term, user: Node) -> bool:
        return isinstance(term, Node) and term.operation == "multiply" and term.stage == user.stage and uses[term] == 1

    for node in reached([*nodes, *others]):
        operation, args = node.operation, [copy[arg] for arg in node.args]
        if operation in ("input", "call"):
            copy[node] = graph.node(operation, tuple(args), node.detail, node.stage)
        elif operation in ("add", "subtract") and is_fusable(node.args[1], node):
            copy[node] = apply(f"multiply_{operation}", *_factors(node.args[1], copy), args[0])
        elif operation == "add" and is_fusable(node.args[0], node):
            copy[node] = apply("multiply_add", *_factors(node.args[0], copy), args[1])
        elif operation in ("divide", "ratio") and stage_of(args[1]) < node.stage:
            copy[node] = apply("multiply", args[0], apply(operation, 1.0, args[1]))
        else:
            copy[node] = apply(operation, *args, detail=node.detail)
    return copy


def _factors(product: Any, copy: Copy) -> list[Term]:
    return [copy[factor] for factor in product.args]
