"""Keeps rates and people from going negative unnoticed.

The range of each rate follows from those of the parameters. One that is sure to be negative is refused, one that is
sure not to be needs no watching, and the kernels watch the rest.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from hivcal.engine import faults
from hivcal.errors import HivcalError
from hivcal.flows.declared import Declaration
from hivcal.flows.graph import Input, Node, Stage, Term, apply, combine, reached, stage_of, sum_of
from hivcal.flows.language.states import Compartment

LEAST_RATE = -1e-6  # a year, which allows for rounding even in 32 bits
# A count may be below 0 by these shares of its cell and of everyone, for rounding and the integrator's own error.
SLACK_IN_CELL, SLACK_IN_ALL = 1e-6, 1e-9
EITHER_SIGN = "Give a flow in the other direction a positive one. If it may have either sign, add either_sign=True."


class Range(NamedTuple):
    low: float = -math.inf
    high: float = math.inf


class Rates(NamedTuple):
    """Some rates that mustn't be negative, and where they were declared."""

    what: str
    line: str
    fix: str
    terms: Sequence[Term]


class Watch:
    """The faults that a model's kernels are to look for."""

    def __init__(self, model: Declaration) -> None:
        self.faults: list[str] = []
        self._alarms: list[Term] = []  # each is 0, or the code of its fault
        self._watch_people(model.compartments, model.cells.names)
        self._watch_rates(*_rates_to_watch(model))

    @property
    def alarms(self) -> list[Term]:
        """Those that don't depend on states, which cost next to nothing in every step."""
        return [alarm for alarm in self._alarms if alarm != 0.0 and stage_of(alarm) < Stage.STATE]

    @property
    def check(self) -> Term:
        """The rest, which wait for a stop. The fault that was added last wins."""
        return combine("maximum", [alarm for alarm in self._alarms if stage_of(alarm) == Stage.STATE])

    def _watch_rates(self, every: Sequence[Rates], ranges: Mapping[Term, Range]) -> None:
        watched: set[Term] = set()
        for what, line, fix, terms in every:
            if any(ranges[term].high <= 0 and ranges[term].low < 0 for term in terms):
                raise HivcalError(f"{what} is negative", fix=fix, file=line)
            if doubtful := [term for term in dict.fromkeys(terms) if ranges[term].low < 0 and term not in watched]:
                watched.update(doubtful)
                code = self._code(f"{what} is negative ({line})")
                for stage in Stage:
                    lowest = combine("minimum", [term for term in doubtful if stage_of(term) == stage])
                    self._add(code, lowest, LEAST_RATE)

    def _watch_people(self, compartments: Iterable[Compartment], cells: Sequence[str]) -> None:
        """No cell may have a negative number of people of any status, nor may many compartments be negative."""
        members: dict[int, dict[str, list[Term]]] = defaultdict(lambda: defaultdict(list))
        for one in compartments:
            if one.block.is_people and one.cell is not None:
                members[one.cell][one.block.status or one.block.name].append(one.node)
        sizes = {cell: sum_of(apply("abs", one) for some in members[cell].values() for one in some) for cell in members}
        counts = {cell: {status: sum_of(some) for status, some in members[cell].items()} for cell in members}
        everyone, net = sum_of(sizes.values()), sum_of(count for some in counts.values() for count in some.values())
        self._add(self._code("its states go negative"), apply("multiply", 1 + 2 * faults.MOST_NEGATIVE, net), everyone)
        for cell, by_status in counts.items():
            least = apply(
                "subtract", apply("multiply", -SLACK_IN_CELL, sizes[cell]), apply("multiply", SLACK_IN_ALL, everyone)
            )
            for status, count in by_status.items():
                self._add(self._code(f"the count of {status} is negative in {cells[cell]}"), count, least)

    def _add(self, code: float, value: Term, least: Term) -> None:
        self._alarms.append(apply("where", apply("less", value, least), code, 0.0))

    def _code(self, fault: str) -> float:
        self.faults.append(fault)
        return faults.code(len(self.faults) - 1)


def _rates_to_watch(model: Declaration) -> tuple[list[Rates], Mapping[Term, Range]]:
    every = []
    for flows, noun, fix in (
        (model.starts, "the first number", "Check its sign, or give the state people=False."),
        (model.seeds, "the share seeded", "Check its sign."),
        ([one.flow for one in model.infections], "the relative risk", "Check its sign."),
        (model.flows, "the rate", EITHER_SIGN),
    ):
        for flow in flows:
            if not flow.either_sign and any(block.is_people for block in flow.blocks):
                ends = (("from", flow.origin), ("into", flow.destination))
                what = " ".join([noun, *(f"{word} {end.block.name}" for word, end in ends if end is not None)])
                every.append(Rates(what, flow.line, fix, [move.rate for move in flow.moves]))
    for route in model.routes:
        hazards = [] if route.hazard is None else list(route.hazard.terms.flat)
        every.append(Rates(f"the force of infection to {route}", route.line, "Check its sign.", hazards))
    usual = model.levers.usual_levels() | {source: term for term, source in model.baselines.items()}
    return every, ranges_of((term for one in every for term in one.terms), _input_ranges(model), usual)


def _input_ranges(model: Declaration) -> dict[Input, Range]:
    ranges = {one.node.detail: Range(0.0) for one in model.compartments if one.block.is_people}
    for parameter in (*model.parameters, *model.derived):
        for kind in "parameter", "series", "first_value":
            ranges[Input(kind, parameter.name)] = Range(parameter.low, parameter.high)
    for kind, name in product(("parameter", "switch", "first_value"), (*model.options, *model.switches.values())):
        ranges[Input(kind, name)] = Range(0.0, 1.0)
    tables = {table.name: Range(table.low, table.high) for table in model.tables}
    for kind, (number, column) in product(("column", "first_column"), enumerate(model.columns)):
        by_part = {"value": tables[column.table], "slope": Range(), "known": Range(0.0, 1.0)}
        ranges[Input(kind, number=number)] = by_part[column.part]
    for name, lever in model.levers.items():
        settable = Range(0.0, lever.for_engine().highest)
        ranges |= {Input("lever", name, slot): settable for slot in range(len(lever.usual))}
    return ranges


class _Ranges(dict[Term, Range]):
    def __missing__(self, number: float) -> Range:
        if isinstance(number, Node):
            raise KeyError(number)
        return Range(number, number)


def ranges_of(
    roots: Iterable[Term], inputs: Mapping[Input, Range], usual: Mapping[Input, Term]
) -> Mapping[Term, Range]:
    """An input is in its entry of `inputs`, or is its `usual` term, or if it has both is anywhere between."""
    ranges = _Ranges()
    for node in reached([*roots, *usual.values()]):
        if node.operation != "input":
            ranges[node] = _range(node, [ranges[arg] for arg in node.args])
        elif node.detail in usual:
            as_usual = ranges[usual[node.detail]]
            ranges[node] = _hull(*as_usual, *inputs.get(node.detail, as_usual))
        else:
            ranges[node] = inputs.get(node.detail, Range())
    return ranges


def _range(node: Node, args: Sequence[Range]) -> Range:
    a, b = args[0], args[-1]
    match node.operation:
        case "add":
            return _hull(a.low + b.low, a.high + b.high)
        case "subtract":
            return _hull(a.low - b.high, a.high - b.low)
        case "negate":
            return Range(-a.high, -a.low)
        case "multiply" if node.args[0] is node.args[1]:
            return Range(0.0, _product(a, b).high)
        case "multiply":
            return _product(a, b)
        case "divide" | "ratio" if b.low >= 0 and b.high > 0:
            quotient = _product(a, Range(1 / b.high, 1 / b.low if b.low else math.inf))
            return _hull(*quotient, 0.0) if node.operation == "ratio" else quotient
        case "minimum":
            return Range(min(a.low, b.low), min(a.high, b.high))
        case "maximum":
            return Range(max(a.low, b.low), max(a.high, b.high))
        case "where":
            return _hull(*args[1], *b)
        case "exp" | "log" | "log1p" | "sqrt":
            return _hull(*(float(apply(node.operation, end)) for end in a))  # type: ignore[arg-type]
        case "power" if a.low >= 0:
            return Range(0.0, 1.0 if a.high <= 1 and b.low >= 0 else math.inf)
        case "abs":
            return Range(0.0, max(-a.low, a.high))
        case "sin" | "cos":
            return Range(-1.0, 1.0)
        case "less" | "at_most" | "equal":
            return Range(0.0, 1.0)
    return Range()


def _product(a: Range, b: Range) -> Range:
    """The ends are limits that aren't reached, so 0 times infinity is 0."""
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return Range(min(corners), max(corners))


def _hull(*ends: float) -> Range:
    return Range() if any(map(math.isnan, ends)) else Range(min(ends), max(ends))
