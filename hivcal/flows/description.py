"""A declared model in words: its states, its arrows and its equations, with the names that the modeller gave things."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import count

from hivcal.engine import Model
from hivcal.flows.assembly import DeclaredModel, WrittenModel
from hivcal.flows.declared import Declaration
from hivcal.flows.language.routes import Route
from hivcal.flows.language.source import Site, variable_at
from hivcal.flows.language.states import Block, Flow, State
from hivcal.flows.language.values import Value

TIGHTEST = 9
LONGEST_REPEATED = 60  # characters. A longer part that recurs gets a name, if the modeller gave it none


@dataclass
class Box:
    state: str
    status: str
    axes: list[str]


@dataclass
class Arrow:
    """An origin of "" is entry to the model, and such a destination is exit. An arrow within a state has a `change`."""

    symbol: str
    origin: str
    destination: str
    origin_text: str  # these two are with any labels
    destination_text: str
    change: str
    counts_as: str


@dataclass
class Description:
    axes: dict[str, list[str]]
    boxes: list[Box]
    arrows: list[Arrow]
    equations: list[str]  # for each state
    rates: list[str]  # each arrow's symbol, and what it is
    hazards: list[str]  # the parts of the force of infection
    starts: list[str]
    definitions: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredModel(WrittenModel):
    """One from the cache, which has its description in place of its declaration."""

    description: Description = field(repr=False)


def describe(model: Model) -> Description | None:
    """None for a model whose kernels are written by hand."""
    if isinstance(model, StoredModel):
        return model.description
    if not isinstance(model, DeclaredModel):
        return None
    declared, flows = model.declaration, [flow for flow in model.system.flows if flow.moves]
    writer = _Writer(declared)
    symbols: dict[str, str] = {}
    arrows = []
    for flow in flows:
        rate = writer.text(flow.rate, flow.site)
        symbol = rate if rate == "λ" else symbols.setdefault(rate, f"r{len(symbols) + 1}")
        arrows.append(_arrow(flow, symbol, writer))
    hazards = _hazards(declared.routes, writer)
    starts = [f"{writer.state(flow.destination)} = {writer.text(flow.rate)}" for flow in declared.starts]
    for flow in declared.seeds:
        ends = f"{writer.state(flow.origin)} moves to {writer.state(flow.destination)}"
        starts.append(f"in {declared.seed_year}, the share {writer.text(flow.rate)} of {ends}")
    for limit in declared.limits:
        bounds = (("at least", limit.at_least), ("at most", limit.at_most))
        within = " and ".join(f"{words} {writer.text(bound)}" for words, bound in bounds if bound is not None)
        starts.append(f"{writer.state(limit.state)} is kept {within}")
    return Description(
        axes={axis.name: list(axis.labels) for block in declared.blocks for axis in block.axes},
        boxes=[Box(block.name, block.status, _axis_names(block)) for block in declared.blocks],
        arrows=arrows,
        equations=[_equation(block.name, arrows) for block in declared.blocks],
        rates=[f"{symbol} = {rate}" for rate, symbol in symbols.items()],
        hazards=hazards,
        starts=starts,
        definitions=[f"{name} = {text}" for (_, text), name in writer.definitions.items()],
    )


def _axis_names(block: Block) -> list[str]:
    return [axis.name for axis in dict.fromkeys([*block.cell_axes, *block.axes])]


def _arrow(flow: Flow, symbol: str, writer: _Writer) -> Arrow:
    origin, destination = ("" if end is None else end.block.name for end in (flow.origin, flow.destination))
    texts = writer.state(flow.origin), writer.state(flow.destination)
    change = flow.change or (" → ".join(texts) if origin == destination else "")
    return Arrow(symbol, origin, destination, *texts, change, flow.counts_as)


def _equation(state: str, arrows: list[Arrow]) -> str:
    terms, within, exits = [], [], defaultdict(list)
    for arrow in arrows:
        if arrow.origin == state == arrow.destination:
            within.append(arrow.symbol)
        elif arrow.destination == state:
            terms.append(f"+ {arrow.symbol} × {arrow.origin_text}" if arrow.origin else f"+ {arrow.symbol}")
        elif arrow.origin == state:
            exits[arrow.origin_text].append(arrow.symbol)
    for people, rates in exits.items():
        terms.append(f"− ({' + '.join(rates)}) × {people}" if len(rates) > 1 else f"− {rates[0]} × {people}")
    if within:
        terms.append(f"+ moves({', '.join(dict.fromkeys(within))})")
    return f"d {state}/dt = {' '.join(terms).removeprefix('+ ') or 0}"


def _hazards(routes: list[Route], writer: _Writer) -> list[str]:
    """Routes that are written alike share a line, in which i acquires HIV from j."""
    alike: dict[tuple[str, str], list[Route]] = defaultdict(list)
    for route in routes:
        if route.hazard is not None:
            alike[route.kind, writer.text(route.hazard, route=route)].append(route)
    lines = []
    for (kind, text), members in alike.items():
        sources = defaultdict(list)
        for route in members:
            sources[route.acquirer].append(route.source)
        pairs = "; ".join(f"{acquirer} from {', '.join(theirs)}" for acquirer, theirs in sources.items())
        lines.append(f"{kind} ({pairs}): {text}")
    return lines


class _Writer:
    """Writes values out. One that the modeller named is defined once, and then goes by that name."""

    def __init__(self, declared: Declaration) -> None:
        self.definitions: dict[tuple[str, str], str] = {}  # by the modeller's name and the text: the name that it got
        self._taken = {*(block.name for block in declared.blocks), *(one.name for one in declared.parameters)}
        self._written: dict[tuple[int, Route | None], tuple[str, int]] = {}
        self._uses = _uses([*(flow.rate for flow in declared.flows), *(route.hazard for route in declared.routes)])

    def state(self, state: State | None) -> str:
        if state is None:
            return ""
        chosen = [label for choice in state.choices for label in state.describe(choice)]
        return f"{state.block.name}[{', '.join(chosen)}]" if chosen else state.block.name

    def text(self, value: Value, outer: Site = (), route: Route | None = None) -> str:
        return self._write(value, outer, route)[0]

    def _write(self, value: Value, outer: Site, route: Route | None) -> tuple[str, int]:
        """Its text, and how tightly that binds. Only the outermost value that an instruction makes takes its name."""
        if route and value.order < route.order:
            route = None
        if isinstance(value, State):
            return _for_route(self.state(value), route), TIGHTEST
        template, operands, binding = value.written
        if (value.order, route) not in self._written:
            texts = []
            for place, operand in enumerate(operands):
                text, inner = self._write(operand, value.site, route)
                is_bracketed = inner < binding or (inner == binding and _needs_brackets(template, place))
                texts.append(f"({text})" if is_bracketed and binding < TIGHTEST else text)
            self._written[value.order, route] = _for_route(template, route).format(*texts), binding
        text, binding = self._written[value.order, route]
        name = variable_at(value.site) if operands and value.site != outer else ""
        if not name and len(text) > LONGEST_REPEATED and self._uses[value.order] > 1:
            name = "part"
        return (self._define(name, text), TIGHTEST) if name else (text, binding)

    def _define(self, name: str, text: str) -> str:
        if (name, text) not in self.definitions:
            numbered = (f"{name}_{number}" if number > 1 else name for number in count(1))
            self.definitions[name, text] = next(one for one in numbered if one not in self._taken)
            self._taken.add(self.definitions[name, text])
        return self.definitions[name, text]


def _needs_brackets(template: str, place: int) -> bool:
    """For an operand that binds just as tightly as its operator."""
    if template in ("{} + {}", "{} × {}") or template.startswith("{}["):
        return False
    return place > 0 or template not in ("{} − {}", "{} / {}")


def _for_route(text: str, route: Route | None) -> str:
    if route is None:
        return text
    letters = {route.source: "j", route.acquirer: "i"}
    return re.sub(r"(?<=[\[ ])[^\s\[\],]+(?=[\],])", lambda found: letters.get(found[0], found[0]), text)


def _uses(roots: list[Value | None]) -> Counter[int]:
    """How often each value is an operand, by its `order`."""
    uses: Counter[int] = Counter()
    pending = list({root.order: root for root in roots if root is not None}.values())
    while pending:
        value = pending.pop()
        uses[value.order] += 1
        if uses[value.order] == 1:
            pending += value.written.operands
    return uses
