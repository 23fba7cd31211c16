"""Checks a finished declaration, and derives from it all that the engine asks of a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from hivcal import engine
from hivcal.engine.counts import COUNTS, Indicator
from hivcal.engine.model import nothing
from hivcal.engine.populations import count_among
from hivcal.errors import HivcalError, unknown
from hivcal.flows.declared import Declaration
from hivcal.flows.dormancy import find_phases, reachable
from hivcal.flows.graph import Input, Term, apply, inputs_of, sum_of
from hivcal.flows.kernels import Kernels
from hivcal.flows.language.counts import Counted, by_cell
from hivcal.flows.language.parameters import CLOCK, with_clock
from hivcal.flows.language.states import STATUSES, Block, Compartment, Flow, Limit, Move, State
from hivcal.flows.language.values import Value, Written, choose
from hivcal.flows.signs import Watch
from hivcal.flows.system import System


@dataclass(frozen=True, eq=False, kw_only=True)
class WrittenModel(engine.Model):
    """Its kernels are written when they are first needed, and differ from build to build."""

    kernels: Kernels = field(repr=False)

    @property
    def has_own_code(self) -> bool:
        has_formulas = any(isinstance(indicator, engine.Formula) for indicator in self.indicators)
        return has_formulas or bool(self.kernels.outline.calls) or any(one != CLOCK for one in self.derived)

    def for_build(self, detailed: bool) -> engine.Model:
        """Flows are counted in each step only if they are added up, or if the last step's are reported."""
        fields = self.kernels.fields(detailed, counts_each_step=detailed or self.options["euler_steps"])
        return replace(self, levers=self.levers if detailed else (), **fields)


@dataclass(frozen=True, eq=False, kw_only=True)
class DeclaredModel(WrittenModel):
    declaration: Declaration = field(repr=False)
    system: System = field(repr=False)


def assemble(
    model: Declaration,
    reported: Sequence[str] | None,
    groups: Sequence[str] | None,
    stages: Sequence[str],
    indicators: Sequence[Indicator],
) -> DeclaredModel:
    _check_statuses(model.blocks, bool(indicators))
    _check_partnerships(model)
    _check_counts(model.count_lines, {*stages, *(name for indicator in indicators for name in indicator.counts)})
    cells, yearly = model.cells, {name: by_cell(model.cells, parts) for name, parts in model.yearly.items()}
    infections, infected, by_route = infect(model)
    if infections:
        others = yearly.pop("infections", [0.0] * len(infected))
        yearly = {"infections": [apply("add", *both) for both in zip(infected, others, strict=True)], **yearly}
    watch = Watch(model)
    system = System(
        graph=model.graph,
        compartments=model.compartments,
        flows=[*infections, *model.flows],
        starts=[move for flow in model.starts for move in flow.moves],
        seeds=[move for flow in model.seeds for move in flow.moves],
        seeding=model.switch(model.seed_year) if model.seed_year else None,
        usual_levels=model.levers.usual_levels(),
        baselines={source: term for term, source in model.baselines.items()},
        limited=_limited(model.limits),
        alarms=watch.alarms,
        check=watch.check,
        stocks=_census(model, stages, indicators),
        yearly=yearly,
        by_route=by_route,
    )
    _check_use(model, system)
    phases = find_phases(system)
    reads_clock = model.graph.has_input(Input("series", CLOCK.name))
    group_labels = [group for group in cells.groups_in("all") if cells.has_anyone([group])]
    group_sets = [name for axis in cells.axes[:1] for name in axis.sets if name in cells.populations]
    apart = [name for name in cells.divisions if name]
    subgroups = {name: [cells.names[cell] for cell in sorted(one.cells)] for name, one in model.subgroups.items()}
    return DeclaredModel(
        name=model.name,
        parameters=list(model.parameters),
        derived=[*model.derived, CLOCK] if reads_clock else model.derived,
        derive=with_clock(model.derive) if reads_clock else model.derive,
        options=model.options,
        start_year=model.start_year,
        seed_year=model.seed_year,
        switches={name: year for year, name in model.switches.items()},
        onsets={phase.onset: phase.series for phase in phases if phase.series},
        state=len(system.compartments),
        cells=cells.names,
        populations=cells.populations,
        reported=list(dict.fromkeys(["all", *group_sets, *group_labels, *apart])) if reported is None else reported,
        groups=group_labels if groups is None else groups,
        subgroups=subgroups,
        tables=list(model.tables),
        columns=[model.columns[number] for number in system.columns],
        routes=[engine.Route(route.acquirer, route.source, route.kind) for route in model.routes],
        levers=[lever.for_engine() for lever in model.levers.values()],
        stocks=list(system.stocks),
        flows=list(system.yearly),
        stages=stages,
        indicators=indicators,
        faults=watch.faults,
        start=nothing,
        derivative=nothing,
        census=nothing,
        declaration=model,
        system=system,
        kernels=Kernels(system, phases),
    )


def infect(model: Declaration) -> tuple[list[Flow], list[Term], list[Term]]:
    """The flows that the routes drive, and their people a year by cell and by route."""
    cells = model.cells
    hazards: list[dict[int, Term]] = []  # for each route, in each of its cells
    for route in model.routes:
        own = [number for labels, number in cells.main.numbers.items() if labels[:1] in ((), (route.acquirer,))]
        hazards.append({} if route.hazard is None else {cell: route.hazard.term(cells.labels[cell]) for cell in own})
    force = [sum_of(hazard.get(cell, 0.0) for hazard in hazards) for cell in range(len(cells.names))]

    flows: list[Flow] = []
    exposed: list[list[Term]] = [[] for _ in force]
    for flow, _ in model.infections:
        moves, (at_risks, relative_risk) = [], model.with_prep(flow.moves, flow.rate)
        for origin, destination, risk in at_risks:
            if origin and origin.cell is not None and force[origin.cell] != 0.0:
                moves.append(Move(origin, destination, apply("multiply", risk, force[origin.cell])))
                exposed[origin.cell].append(apply("multiply", risk, origin.node))
        rate = Value((), 1.0, Written("λ"))
        if relative_risk.written.template != "1":
            rate = relative_risk * rate
        flows.append(Flow(flow.origin, flow.destination, rate, moves, counts_as="infections"))
    at_risk = [sum_of(people) for people in exposed]
    infected = [apply("multiply", *both) for both in zip(force, at_risk, strict=True)]
    by_route = [sum_of(apply("multiply", h, at_risk[cell]) for cell, h in hazard.items()) for hazard in hazards]
    return flows, infected, by_route


def _limited(limits: Sequence[Limit]) -> dict[Compartment, Term]:
    limited: dict[Compartment, Term] = {}
    for limit in limits:
        for one in limit.state.compartments:
            if one in limited:
                problem = f"{one.block.describe(one.labels)} is limited twice"
                raise HivcalError(problem, fix="Give at_least and at_most in one call.", file=limit.line)
            limited[one] = limit.applied(one)
    sources = {one.node.detail for one in limited}
    for limit in limits:
        if sources.intersection(inputs_of(term for bound in limit.bounds for term in bound.terms.flat)):
            fix = "Write it from states that have no limit, as the order would matter."
            raise HivcalError("this bound depends on a state that is itself limited", fix=fix, file=limit.line)
    return limited


def _census(model: Declaration, stages: Sequence[str], indicators: Sequence[Indicator]) -> dict[str, list[Term]]:
    states = [State.of(block) for block in model.blocks]
    people = [state for state in states if state.block.is_people]
    stocks: dict[str, list[Counted]] = {}
    for status in STATUSES:
        if members := [state for state in people if state.block.status == status]:
            stocks[status] = list(map(Counted.of, members))
            for name, subgroup in model.subgroups.items():
                parts = [Counted.of(state, part) for state, part in subgroup.parts if state.block.status == status]
                stocks[count_among(name, status)] = parts
    for name, subgroup in model.subgroups.items():
        subgroup.check(name, model.compartments)
    for name, parts in model.stocks.items():
        if name in stocks:
            raise HivcalError(f"the stock {name} already comes from the states' statuses", fix="Remove its count().")
        stocks[name] = parts
    untreated = [state for state in people if state.block.status not in ("susceptible", "on_art")]
    for stage in stages:
        if stage not in stocks:
            stocks[stage] = [
                Counted.of(state, part) for state in untreated if (part := _in_stage(state, stage)) is not None
            ]
            if not stocks[stage]:
                raise HivcalError(
                    f"nobody is in the stage {stage!r}", fix="Name an untreated state, or a label of one."
                )
    for name in (name for indicator in indicators for name in indicator.counts):
        if name not in stocks and (named := [state for state in states if state.block.name == name]):
            stocks[name] = list(map(Counted.of, named))
    return {name: by_cell(model.cells, parts) for name, parts in stocks.items()}


def _in_stage(state: State, stage: str) -> Value | None:
    if state.block.name == stage:
        return state
    own_axes = [axis for axis in state.axes if stage in axis and axis not in state.block.cell_axes]
    return state.select(choose(own_axes, stage)) if own_axes else None


def _check_statuses(blocks: Sequence[Block], has_own_indicators: bool) -> None:
    if not blocks:
        raise HivcalError("the model has no states", fix='Declare some, as in m.state("susceptible").')
    statuses = {block.status for block in blocks}
    is_of_hiv = not (has_own_indicators and statuses <= {"", "susceptible"})
    for block in blocks:
        if block.is_people and not block.status and is_of_hiv:
            fix = f'Add status="...", from: {", ".join(STATUSES)}. If it doesn\'t hold people, add people=False.'
            raise HivcalError(f"the state {block.name} has no HIV status", fix=fix, file=block.line)
        if block.status == "untreated" and statuses & {"undiagnosed", "diagnosed_untreated"}:
            fix = "In a model that follows diagnosis, the untreated are undiagnosed or diagnosed_untreated."
            raise HivcalError(f"{block.name} doesn't say whether its people are diagnosed", fix=fix, file=block.line)


def _check_partnerships(model: Declaration) -> None:
    for route in model.routes:
        if route.hazard is None:
            raise HivcalError(f"the route to {route} has no hazard", fix="Call its infects().", file=route.line)
        if not model.infections:
            fix = "Say whom they infect, as in m.infection(susceptible, untreated)."
            raise HivcalError("these partnerships infect nobody", fix=fix, file=route.line)
    if model.infections and not model.routes:
        fix = "Declare a partnership, or give the force of infection yourself with flow()."
        raise HivcalError("nothing causes this infection", fix=fix, file=model.infections[0].line)


def _check_counts(lines: Mapping[str, str], used: set[str]) -> None:
    for name, line in lines.items():
        if name not in COUNTS and name not in used:
            error = unknown("count", name, COUNTS)
            fix = f"{error.fix} A count of your own must be used by an indicator."
            raise HivcalError(error.problem, fix=fix, file=line)


def _check_use(model: Declaration, system: System) -> None:
    entered = {compartment.block for compartment in reachable(system)}
    for block in model.blocks:
        if block not in entered:
            fix = "Start or seed it with people, or give it a flow from a state that has some."
            raise HivcalError(f"nobody ever enters the state {block.name}", fix=fix, file=block.line)
    acting = {source.name for source in inputs_of(system.terms) if source.kind == "lever"}
    for lever in model.levers.values():
        if lever.must_act and lever.name not in acting:
            fix = "Use the level that lever() returns, in place of the usual level."
            raise HivcalError(f"the lever {lever.name} changes nothing", fix=fix, file=lever.line)
