"""What a modeller writes a model with.

`docs/tutorials/your-model.md` is its tutorial, and `docs/reference/flows.md` its reference.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from typing import Literal

from hivcal.engine import Model, Parameter, Series, Slot
from hivcal.engine.counts import Indicator
from hivcal.engine.declarations import check_known, check_names
from hivcal.engine.levers import Unit
from hivcal.engine.model import DataTable
from hivcal.engine.populations import count_among
from hivcal.engine.prep import BASELINE_EFFICACY, BASELINE_SHARE
from hivcal.engine.series import SHAPES
from hivcal.errors import HivcalError, unknown
from hivcal.flows.assembly import assemble, infect
from hivcal.flows.declared import Declaration, Infection
from hivcal.flows.graph import STAGES, Graph, Input, Stage, Term, apply, inputs_of, rewritten, stage_of
from hivcal.flows.language.cells import Cells, Division
from hivcal.flows.language.counts import Counted, Subgroup, counted_in, net_flow, people_moved
from hivcal.flows.language.levers import Levers
from hivcal.flows.language.parameters import CLOCK, Derive, Kind, Parameters
from hivcal.flows.language.routes import Route
from hivcal.flows.language.source import declaring_line
from hivcal.flows.language.states import (
    STATUSES,
    Block,
    Compartment,
    Flow,
    Limit,
    Move,
    State,
    as_state,
    as_states,
    check_axes,
    is_infection,
    moves_between,
    moves_within,
    shared_out,
)
from hivcal.flows.language.tables import DataValue
from hivcal.flows.language.values import (
    Axis,
    Labels,
    Operand,
    Value,
    Written,
    as_value,
    choose,
    combinations,
    in_order,
    is_chosen,
)

States = State | Sequence[State]
OTHER_FILES = ("model", "priors", "targets", "groups", "partnerships", "costs", "programmes", "scenarios")
TABLE_COLUMNS = ("year", "value", "description", "source")
FIRST_KINDS = {"series": "first_value", "switch": "first_value", "column": "first_column"}


class Flows:
    """A model, as it is being declared. Rates are for each person, a year.

    `by` lists the axes that divide everyone into cells, the first being the groups. `nobody` names cells that don't
    exist, as in "fsw 50+". Every label and set of those axes is a population, and `populations` adds more.
    """

    def __init__(
        self,
        name: str,
        start_year: float | str,
        by: Axis | Sequence[Axis] = (),
        *,
        nobody: Sequence[str] = (),
        populations: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self._graph = Graph()
        self._cells = Cells(_as_axes(by), nobody, populations or {})
        self._declared = Declaration(name, start_year, self._graph, self._cells, Levers(self._graph, self._cells))
        self._parameters = Parameters(self._graph)

    @property
    def _model(self) -> Declaration:
        """To add to."""
        self._declared.edits.note()
        return self._declared

    # Parameters, data and time

    def parameters(self, *declared: Parameter, **kinds: Kind) -> Parameters:
        """Declare parameters, whole or as in `survival=positive`. Returns all that have been declared so far."""
        self._model.parameters += self._name_parameters(declared, kinds)
        return self._parameters

    def derived(self, derive: Derive, *declared: Parameter, **kinds: Kind) -> Parameters:
        """Declare parameters whose columns `derive(sets, options)` works out in NumPy, before a simulation."""
        if self._model.derive:
            raise HivcalError("derived() is called twice", fix="Let one function give all the columns.")
        self._model.derived, self._model.derive = self._name_parameters(declared, kinds), derive
        return self._parameters

    def option(self, name: str, default: bool = False) -> Value:
        """1 or 0, as the study's `[options]` says."""
        self._parameters._add(name)
        self._model.options[name] = default
        return self._parameters[name]

    def table(
        self,
        name: str,
        *axes: Axis,
        shape: Literal["linear", "cubic", "step"] = "linear",
        default: float | None = None,
        kind: Kind | None = None,
    ) -> DataValue:
        """Data by year and by the labels of any axes, from the study's file of this name.

        `default` serves for labels that the study doesn't give. `kind`, such as `share`, is the range of its values.
        """
        check_names([name, *(table.name for table in self._model.tables)], "table", reserved=OTHER_FILES)
        check_known("shape", [shape], list(SHAPES))
        labels = tuple((axis.name, axis.labels) for axis in _as_axes(axes))
        check_names([axis.name for axis in axes], "axis of a table", reserved=TABLE_COLUMNS)
        allowed = kind(name) if kind else Parameter(name, -math.inf)
        if default is not None and not (isinstance(default, int | float) and allowed.allows(default)):
            raise HivcalError(f"the default is {default}", fix=f"It must be a plain number, {allowed.valid_range}.")
        self._model.tables.append(DataTable(name, allowed.low, allowed.high, allowed.open_low, shape, labels, default))
        return DataValue.of(name, axes, self._graph, self._model.columns)

    @property
    def time(self) -> Value:
        """The year, for a trend that has a formula."""
        return Value((), self._graph.input(Input("series", CLOCK.name)), Written("t"))

    def since(self, year: float | str) -> Value:
        """0 before a year, and then 1. It may be a parameter's name."""
        return Value((), self._graph.input(self._model.switch(year)), Written(f"(t ≥ {year})"))

    def at_start(self, value: Operand) -> Value:
        """What something that changes with time is in the first year."""
        value = as_value(value)
        terms = list(value.terms.flat)
        if all(stage_of(term) == Stage.DRAW for term in terms):
            return value
        usual = rewritten(terms, self._graph, self._model.levers.usual_levels())
        terms = [usual[term] for term in terms]
        sources = inputs_of(terms)
        if any(source.kind in ("state", "baseline") for source in sources):
            raise HivcalError("a value at the start can't depend on a state", fix="Write it from the parameters.")
        firsts = {one: one._replace(kind=FIRST_KINDS[one.kind]) for one in sources if one.kind in FIRST_KINDS}
        first = rewritten(terms, self._graph, {one: self._graph.input(first) for one, first in firsts.items()})
        return Value(value.axes, [first[term] for term in terms], Written("at_start({})", (value,)))

    def lever(
        self,
        name: str,
        usual: Operand = 1.0,
        population: str = "all",
        partner: str | None = None,
        partnership: str = "",
        *,
        by: Axis | Sequence[Axis] = (),
        unit: Unit | None = None,
        ceiling: float | None = None,
    ) -> Value:
        """`usual`, or what a scenario makes of it. It can be changed apart for each label of its axes and of `by`."""
        lever = self._model.levers.declare(name, declaring_line(), unit, ceiling)
        lever.must_act = True
        return self._model.levers.levels(lever, as_value(usual), Slot(population, partner, partnership), _as_axes(by))

    def baseline(self, value: Operand) -> Value:
        """In a scenario, what the value is in that set's baseline at the same time. In the baseline, just the value."""
        value, baselines = as_value(value), self._model.baselines
        terms = [
            self._graph.input(baselines.setdefault(term, Input("baseline", number=len(baselines))))
            if _may_change(term)
            else term
            for term in value.terms.flat
        ]
        return Value(value.axes, terms, Written("baseline({})", (value,)), value.is_count)

    def prep(self, share: Operand, efficacy: Operand) -> None:
        """In the baseline, this share of each cell's susceptibles use PrEP. It lowers all their infections."""
        model, values = self._model, (as_value(share), as_value(efficacy))
        if model.unprotected:
            raise HivcalError("prep() is called twice", fix="Give one share, with a value for each cell.")
        if early := next((flow for flow in model.flows if is_infection(flow.origin, flow.destination)), None):
            raise HivcalError(f"PrEP comes after the infections at {early.line}", fix="Move it above them.")
        levels = []
        for name, value in zip((BASELINE_SHARE, BASELINE_EFFICACY), values, strict=True):
            check_axes(value, self._cells.axes)
            levels.append(
                model.levers.levels_by_cell(model.levers.declare(name, declaring_line(), "proportion"), value)
            )
        model.unprotected = [apply("subtract", 1.0, apply("multiply", *both)) for both in zip(*levels, strict=True)]
        model.prep = 1 - Value((), 1.0, Written("⟨prep: {}⟩", values[:1])) * values[1]

    # States

    def state(
        self,
        name: str,
        *axes: Axis,
        status: str = "",
        only: str = "all",
        people: bool = True,
        by: Axis | Sequence[Axis] | None = None,
        population: str = "",
    ) -> State:
        """A state, by cell and by any further `axes`, in the population `only`. Its `status` is by default its name.

        With `by`, it lacks the model's cells. Its people are then the `population` of that name, in cells by `by`.
        """
        blocks = self._model.blocks
        if not isinstance(name, str) or not name.isidentifier() or any(block.name == name for block in blocks):
            raise HivcalError(f"the name {name!r} is taken, or isn't allowed", fix="Give each state its own name.")
        if status and status not in STATUSES:
            raise unknown("status", status, STATUSES)
        if not status and name in STATUSES:
            status = name
        division = self._division(by, population, people)
        cell_axes = division.axes if division else _as_axes(by or ())
        block = Block(name, in_order([*cell_axes, *_as_axes(axes)]), status, people, declaring_line(), division)
        chosen, first = choose(block.axes, only), len(self._model.compartments)
        for labels in combinations(block.axes):
            if is_chosen(labels, chosen) and block.has_cell(labels):
                cell = division.number(labels) if division else None
                node = self._graph.input(Input("state", number=first + len(block.compartments)))
                block.compartments[tuple(labels.values())] = Compartment(block, labels, cell, node)
        blocks.append(block)
        return State.of(block)

    def states(self, *names: str) -> list[State]:
        return [self.state(name) for name in names]

    def start(self, state: State, people: Operand) -> None:
        """Put people in a state in the first year."""
        state, people = as_state(state), self.at_start(people)
        moves = [Move(None, one, term) for one, term in shared_out(state, people)]
        self._model.starts.append(Flow(None, state, people, moves))

    def seed(self, year: str, origin: State, destination: State, share: Operand) -> None:
        """Move a share of people once, in the year that the parameter `year` gives."""
        if not isinstance(year, str) or self._model.seed_year not in (None, year):
            raise HivcalError("a model is seeded once, in a year that is a parameter", fix="Give that one's name.")
        share = as_value(share)
        if any(STAGES[source.kind] == Stage.TIME for source in inputs_of(share.terms.flat)):
            raise HivcalError("the share that is seeded can't change with time", fix="Use a plain parameter.")
        self._model.switch(year)
        self._model.seed_year = year
        moves = moves_between(as_state(origin), as_state(destination), share)
        self._model.seeds.append(Flow(origin, destination, share, moves))

    def limit(self, state: State, *, at_least: Operand | None = None, at_most: Operand | None = None) -> None:
        """Put a state back within these bounds after each move of the integrator. That adds or removes people."""
        if at_least is None and at_most is None:
            raise HivcalError("this limit has no bounds", fix="Give at_least, at_most or both.")
        low, high = (None if bound is None else as_value(bound) for bound in (at_least, at_most))
        self._model.limits.append(Limit(as_state(state), low, high))

    # Flows. Those that return a value give the people who move a year, by the cell that they leave.

    def flow(
        self,
        origins: States,
        destination: State,
        rate: Operand,
        counts_as: str = "",
        *,
        either_sign: bool = False,
        density_dependent: bool = False,
    ) -> Value:
        """Move people to another state. From the susceptible to a state with HIV, that counts as infections."""
        line, destination, flows = declaring_line(), as_state(destination), []
        for origin in as_states(origins):
            level, counted = as_value(rate), counts_as
            if is_infection(origin, destination):
                lever = self._model.levers.declare("susceptibility", line)
                apart = origin.block.division.name if origin.block.division else ""
                by = () if apart else self._cells.axes[:1]
                level = level * self._model.levers.levels(lever, as_value(1), Slot(apart or "all"), by)
                counted = "infections"
                if counts_as not in ("", counted):
                    raise HivcalError("this flow counts as infections", fix="Give count_yearly what it returns.")
            moves = moves_between(origin, destination, level)
            if is_infection(origin, destination):
                moves, level = self._model.with_prep(moves, level)
            flows.append(Flow(origin, destination, level, moves, "", counted, either_sign, density_dependent))
        return self._add_flows(flows)

    def leave(
        self,
        origins: States,
        rate: Operand,
        counts_as: str = "",
        *,
        either_sign: bool = False,
        density_dependent: bool = False,
    ) -> Value:
        """Take people out of the model. Deaths from HIV should have `counts_as="deaths"`."""
        rate, flows = as_value(rate), []
        for origin in as_states(origins):
            moves = moves_within(origin, lambda labels: None, rate)
            flows.append(Flow(origin, None, rate, moves, "", counts_as, either_sign, density_dependent))
        return self._add_flows(flows)

    def enter(self, destination: State, people: Operand, *, either_sign: bool = False) -> None:
        """Bring in so many people a year."""
        destination, people = as_state(destination), as_value(people)
        moves = [Move(None, one, term) for one, term in shared_out(destination, people)]
        self._model.flows.append(Flow(None, destination, people, moves, either_sign=either_sign))

    def move(
        self,
        states: States,
        old: str,
        new: str,
        rate: Operand,
        *,
        either_sign: bool = False,
        density_dependent: bool = False,
    ) -> None:
        """Give people with the labels `old` the labels `new`, such as another group. They keep their state."""
        rate = as_value(rate)
        for state in as_states(states):
            origin, labels = state[old], State.of(state.block)[new].fixed
            if not labels or len(labels) != len(new.split()):
                raise HivcalError(f"people can't all move to {new!r}", fix="Name one label of each axis, and no set.")
            moves = moves_within(origin, lambda own, labels=labels: own | labels, rate)  # type: ignore[misc]
            destination, change = State.of(state.block)[new], f"{old} → {new}"
            self._model.flows.append(Flow(origin, destination, rate, moves, change, "", either_sign, density_dependent))

    def progress(self, states: States, axis: Axis, rate: Operand, counts_as: str = "") -> Value:
        """Move people from each label to the next, as in ageing. Those who leave the last leave the model.

        Only they are counted, and returned.
        """
        rate, following, exits = as_value(rate), dict(pairwise(axis.labels)), []

        def relabel(labels: Labels) -> Labels:
            return labels | {axis: following[labels[axis]]}

        for state in as_states(states):
            if axis not in state.axes:
                raise HivcalError(f"{state.block.name} isn't divided by {axis.name}", fix=state.hint)
            earlier, last = state.select({axis: axis.labels[:-1]}), state.select({axis: axis.labels[-1]})
            moves = moves_within(earlier, relabel, rate)
            self._model.flows.append(Flow(state, state, rate, moves, f"to the next {axis.name}"))
            moves = moves_within(last, lambda labels: None, rate)
            exits.append(Flow(last, None, rate.select(last.fixed), moves, counts_as=counts_as))
        return self._add_flows(exits)

    def net_flow(self, states: States, by: Axis | Sequence[Axis] = ()) -> Value:
        """Those who join these states a year, less those who leave them, through the flows declared so far."""
        infections, _, _ = infect(self._declared)
        return net_flow([*infections, *self._declared.flows], as_states(states), _as_axes(by))

    # Infection

    def infection(self, origin: State, destination: State, relative_risk: Operand = 1.0) -> None:
        """Say whom the partnerships infect, and where those people go."""
        line, risk = declaring_line(), as_value(relative_risk)
        if as_state(origin).block.division is not self._cells.main:
            fix = "Give their force of infection yourself, with flow()."
            raise HivcalError(f"{origin.block.name} lacks the model's cells, so it has no partnerships", fix=fix)
        moves = moves_between(as_state(origin), as_state(destination), risk)
        self._model.infections.append(Infection(Flow(origin, destination, risk, moves), line))

    def routes(self, kind: str, one: str | Sequence[str] = "all", other: str | Sequence[str] = "all") -> list[Route]:
        """Both directions of each pair of a group in `one` and a group in `other`. `kind` is one label or several."""
        if not isinstance(kind, str) or not kind.split():
            raise HivcalError("a partnership needs a kind", fix='Start with one, such as "commercial".')
        routes: dict[tuple[str, str], Route] = {}
        for pair in product(self._cells.groups_in(one), self._cells.groups_in(other)):
            for acquirer, source in pair, pair[::-1]:
                if (acquirer, source) not in routes:
                    routes[acquirer, source] = Route(
                        self._model.levers, self._model.edits, kind, pair, acquirer, source
                    )
        for earlier in self._model.routes:
            if earlier.kind == kind and (earlier.acquirer, earlier.source) in routes:
                raise HivcalError(f"the route to {earlier} is declared twice", fix=f"The first is at {earlier.line}.")
        self._model.routes += routes.values()
        return list(routes.values())

    def partnership(
        self, kind: str, one: str | Sequence[str], other: str | Sequence[str], contact: Operand, infectious: Operand
    ) -> None:
        """Partners infect each other at the rate `contact` × the partner's group's `infectious`."""
        for route in self.routes(kind, one, other):
            route.infects(contact, infectious)

    # Outputs

    def count(self, name: str, *people: Value, population: str = "") -> None:
        """Add people to a stock, such as `suppressed`, or one of your own for an indicator.

        They are in the model's cells, unless `population` names a subgroup, or people who lack those cells.
        """
        self._count(self._model.stocks, name, people, population)

    def count_yearly(self, name: str, *events: Value, population: str = "") -> None:
        """Add events a year that move nobody to a count, such as `tests_negative`."""
        self._count(self._model.yearly, name, events, population)

    def subgroup(self, name: str, states: States, weight: Operand) -> None:
        """Declare a population that is a weighted part of others, such as pregnant women. Call it for every state."""
        check_names([name], "subgroup", reserved=("all", *self._cells.populations, *self._cells.names))
        subgroup = self._model.subgroups.setdefault(name, Subgroup(declaring_line()))
        for state in as_states(states):
            subgroup.add(state, as_value(weight))

    def build(
        self,
        *,
        reported: Sequence[str] | None = None,
        groups: Sequence[str] | None = None,
        stages: Sequence[str] | Axis = (),
        indicators: Sequence[Indicator] = (),
    ) -> Model:
        """The finished model.

        `reported` are the populations in the outputs, and `groups` those for who infected whom. `stages` divide the
        untreated: each is a state, a label or a count. `indicators` may use the names of states as well as of counts.
        """
        self._declared.edits.note_build()
        return assemble(self._declared, reported, groups, list(stages), indicators)

    def _name_parameters(self, declared: Sequence[Parameter], kinds: Mapping[str, Kind]) -> list[Parameter]:
        found = [*declared, *(kind(name) if callable(kind) else kind for name, kind in kinds.items())]
        for parameter in found:
            if not isinstance(parameter, Parameter):
                fix = "Write name=share, positive, rate, year or series(...). Values go in the table of priors."
                raise HivcalError(f"{parameter!r} isn't a kind of parameter", fix=fix)
            self._parameters._add(parameter.name, isinstance(parameter, Series))
        return found

    def _division(self, by: Axis | Sequence[Axis] | None, population: str, is_people: bool) -> Division | None:
        if by is None and not population:
            return self._cells.main
        if by is not None and population:
            return self._cells.division(population, _as_axes(by))
        if population or is_people:
            fix = 'Give both, as in by=[], population="children": the axes of their cells, and what they are called.'
            raise HivcalError("a state that lacks the model's cells needs by and population", fix=fix)
        return None

    def _add_flows(self, flows: list[Flow]) -> Value:
        """Returns the people moved, by the axes that all the origins' cells have."""
        if len({flow.counts_as for flow in flows}) > 1:
            raise HivcalError("only some of these origins are infected by this flow", fix="Declare them apart.")
        self._model.flows += flows
        origins = {flow.origin.block.division: flow.origin for flow in flows if flow.origin is not None}
        for division, origin in origins.items():
            if name := flows[0].counts_as:
                own = [flow for flow in flows if flow.origin is not None and flow.origin.block.division is division]
                self._model.count_lines.setdefault(name, declaring_line())
                self._model.yearly[name].append(Counted.of(origin, people_moved(own, origin.block.cell_axes)))
        axes = [set(origin.block.cell_axes) for origin in origins.values()] or [set(self._cells.axes)]
        return people_moved(flows, in_order(set.intersection(*axes)))

    def _count(self, counts: dict[str, list[Counted]], name: str, parts: Sequence[Value], population: str) -> None:
        model, divisions = self._model, self._cells.divisions
        if population:
            check_known("population to count in", [population], [*filter(None, divisions), *model.subgroups])
        model.count_lines.setdefault(name, declaring_line())
        if population in model.subgroups:
            first_state, _ = model.subgroups[population].parts[0]
            counts[count_among(population, name)].append(counted_in(Counted.of(first_state).division, parts))
        else:
            counts[name].append(counted_in(divisions[population], parts))


def _may_change(term: Term) -> bool:
    """Whether a scenario could change it."""
    return stage_of(term) == Stage.STATE or any(source.kind == "lever" for source in inputs_of([term]))


def _as_axes(given: Axis | Sequence[Axis]) -> list[Axis]:
    axes = [given] if isinstance(given, Axis | str) else list(given)
    for axis in axes:
        if not isinstance(axis, Axis):
            raise HivcalError(f"{axis!r} isn't an axis", fix='Make one, as in Axis("group", ["women", "men"]).')
    return axes
