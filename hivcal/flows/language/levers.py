"""Levers, declared where they act, so that a slot's label can't drift apart from its level."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from hivcal.engine.declarations import check_levers, check_names
from hivcal.engine.levers import Lever, Slot, Unit
from hivcal.errors import HivcalError, unknown
from hivcal.flows.graph import Graph, Input, Stage, Term, inputs_of, stage_of
from hivcal.flows.language.cells import Cells
from hivcal.flows.language.values import Axis, Value, Written, combinations, in_order

UNIT_NAMES = ("proportion", "rate", "relative")
STATUS_LABELS = (
    "hiv_negative",
    "hiv_positive",
    "untreated",
    "undiagnosed",
    "diagnosed",
    "diagnosed_untreated",
    "on_art",
)
CEILINGS = {"art_effect": 1.0}


@dataclass
class DeclaredLever:
    name: str
    unit: Unit | None
    ceiling: float
    line: str
    usual: dict[Slot, Term] = field(default_factory=dict)
    numbers: dict[Slot, int] = field(default_factory=dict)
    must_act: bool = False  # as the modeller asked for it

    def for_engine(self) -> Lever:
        return Lever(self.name, list(self.usual), self.unit, self.ceiling)


class Levers(dict[str, DeclaredLever]):
    def __init__(self, graph: Graph, cells: Cells) -> None:
        self.graph, self.cells = graph, cells

    def declare(self, name: str, line: str, unit: Unit | None = None, ceiling: float | None = None) -> DeclaredLever:
        if name not in self:
            if unit is not None and unit not in UNIT_NAMES:
                raise unknown("unit", unit, UNIT_NAMES)
            check_names([name], "lever", reserved=())
            try:
                check_levers([Lever(name, [], unit)])
            except HivcalError as error:
                error.fix = error.fix.replace("own_unit", 'unit="proportion", "rate" or "relative"')
                raise
            self[name] = DeclaredLever(name, unit, ceiling or CEILINGS.get(name, math.inf), line)
        return self[name]

    def levels(self, lever: DeclaredLever, usual: Value, whom: Slot, by: Sequence[Axis]) -> Value:
        """Add a slot for each label of `by` and of the usual level's axes, within `whom`. Elsewhere it stays usual."""
        self._check_usual(lever, usual)
        axes, limits = in_order([*by, *usual.axes]), [word for word in whom.population.split() if word != "all"]
        self._check_labels([*limits, *(whom.partner or "").split(), *(label for axis in axes for label in axis)])
        unnamed = [word for word in limits if not any(word in axis for axis in axes)]
        limited = [] if whom.partner else self.cells.axes_of(unnamed)  # along which only some are within the slot
        slot_axes, axes, terms = axes, in_order([*axes, *limited]), []
        for labels in combinations(axes):
            term, population = usual.term(labels), [*unnamed, *(labels[axis] for axis in slot_axes)]
            if self.cells.has_anyone([*limits, *labels.values()]):
                term = self._add(lever, Slot(" ".join(population) or "all", whom.partner, whom.partnership), term)
            terms.append(term)
        if usual.written.template == "1":
            return Value(axes, terms, Written(f"⟨{lever.name}⟩"))
        return Value(axes, terms, Written(f"⟨{lever.name}: {{}}⟩", (usual,)))

    def levels_by_cell(self, lever: DeclaredLever, usual: Value) -> list[Term]:
        """Add a slot for each cell, in their order. Its usual level is 0 for those who lack the model's cells."""
        self._check_usual(lever, usual)
        cells, main = self.cells, set(self.cells.main.numbers.values())
        usuals = [usual.term(labels) if number in main else 0.0 for number, labels in enumerate(cells.labels)]
        return [self._add(lever, Slot(name), level) for name, level in zip(cells.names, usuals, strict=True)]

    def _check_usual(self, lever: DeclaredLever, usual: Value) -> None:
        if any(stage_of(term) == Stage.STATE for term in usual.terms.flat):
            fix = "Put the lever on a part that depends only on parameters and series, or give it m.baseline(level)."
            raise HivcalError(f"the usual level of {lever.name} depends on a state", fix=fix)
        if other := next((source for source in inputs_of(usual.terms.flat) if source.kind == "lever"), None):
            fix = "Declare each on its own, and multiply their levels."
            raise HivcalError(f"the usual level of {lever.name} depends on the lever {other.name}", fix=fix)

    def _check_labels(self, labels: Sequence[str]) -> None:
        """A scenario picks slots by population, so each label must be one."""
        cell_labels = [name for axis in self.cells.axes for name in (*axis.labels, *axis.sets)]
        known = [*dict.fromkeys(["all", *cell_labels, *self.cells.populations]), *STATUS_LABELS]
        for label in labels:
            if label not in known and label not in self.cells.names:
                error = unknown("population", label, known)
                raise HivcalError(error.problem, fix=f"A lever can be divided only into populations. {error.fix}")

    def _add(self, lever: DeclaredLever, slot: Slot, usual: Term) -> Term:
        if lever.usual.setdefault(slot, usual) != usual:
            fix = "Declare it once and use its level twice. If it differs between two partners, add each_way=True."
            raise HivcalError(f"{lever.name} already has another usual level for {slot.population}", fix=fix)
        return self.graph.input(Input("lever", lever.name, lever.numbers.setdefault(slot, len(lever.numbers))))

    def usual_levels(self) -> dict[Input, Term]:
        return {
            Input("lever", name, index): usual
            for name, lever in self.items()
            for index, usual in enumerate(lever.usual.values())
        }
