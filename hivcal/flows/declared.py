"""A model as it stands while it is being declared."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from hivcal import engine
from hivcal.engine.model import DataTable
from hivcal.engine.tables import Column
from hivcal.errors import HivcalError, unknown
from hivcal.flows.graph import Graph, Input, Term, apply
from hivcal.flows.language.cells import Cells
from hivcal.flows.language.counts import Counted, Subgroup
from hivcal.flows.language.levers import Levers
from hivcal.flows.language.parameters import Derive
from hivcal.flows.language.routes import Route
from hivcal.flows.language.source import Edits
from hivcal.flows.language.states import Block, Compartment, Flow, Limit, Move
from hivcal.flows.language.values import Value


class Infection(NamedTuple):
    flow: Flow  # whose rate is a relative risk
    line: str


@dataclass
class Declaration:
    """All that a modeller has said so far."""

    name: str
    start_year: float | str
    graph: Graph
    cells: Cells
    levers: Levers
    parameters: list[engine.Parameter] = field(default_factory=list)
    derived: list[engine.Parameter] = field(default_factory=list)
    derive: Derive | None = None
    options: dict[str, bool] = field(default_factory=dict)
    tables: list[DataTable] = field(default_factory=list)
    columns: list[Column] = field(default_factory=list)
    switches: dict[float | str, str] = field(default_factory=dict)  # each year's field of `now`
    blocks: list[Block] = field(default_factory=list)
    starts: list[Flow] = field(default_factory=list)
    seed_year: str | None = None
    seeds: list[Flow] = field(default_factory=list)
    flows: list[Flow] = field(default_factory=list)
    infections: list[Infection] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)
    baselines: dict[Term, Input] = field(default_factory=dict)
    prep: Value | None = None  # how the baseline's PrEP is written in a rate of infection
    unprotected: list[Term] = field(default_factory=list)  # the share of each cell's infections that it leaves
    routes: list[Route] = field(default_factory=list)
    count_lines: dict[str, str] = field(default_factory=dict)  # where each count was first named
    stocks: dict[str, list[Counted]] = field(default_factory=lambda: defaultdict(list))
    yearly: dict[str, list[Counted]] = field(default_factory=lambda: defaultdict(list))
    subgroups: dict[str, Subgroup] = field(default_factory=dict)
    edits: Edits = field(default_factory=Edits)

    @property
    def compartments(self) -> list[Compartment]:
        return [compartment for block in self.blocks for compartment in block.compartments.values()]

    def with_prep(self, infections: list[Move], rate: Value) -> tuple[list[Move], Value]:
        if self.prep is None:
            return infections, rate
        left = (self.unprotected[move.origin.cell or 0] if move.origin else 1.0 for move in infections)
        moves = [
            move._replace(rate=apply("multiply", move.rate, share))
            for move, share in zip(infections, left, strict=True)
        ]
        return moves, self.prep if rate.written.template == "1" else rate * self.prep

    def switch(self, year: float | str) -> Input:
        scalars = [parameter.name for parameter in self.parameters if not isinstance(parameter, engine.Series)]
        if isinstance(year, Value):
            raise HivcalError("a year can't be worked out", fix="Give a number, or a parameter's name in quotes.")
        if isinstance(year, str) and year not in scalars:
            raise unknown("parameter", year, scalars)
        key = year if isinstance(year, str) else float(year)
        return Input("switch", self.switches.setdefault(key, f"flows_switch_{len(self.switches)}"))
