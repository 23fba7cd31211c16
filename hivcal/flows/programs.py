"""Writes a declared model's equations as programs, one for each of its kernels.

Each number is worked out in the earliest kernel that can: once a draw in `start`, with time in `set_rates`, or with the
state in `derivative`. What a later kernel needs is kept for it in `p` or `now`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from hivcal.engine.build import MOST_STATES_IN_REGISTERS
from hivcal.engine.tables import COLUMNS
from hivcal.flows.dormancy import Phase, in_stored_order, phases_asleep
from hivcal.flows.graph import Graph, Input, Node, Stage, Term, apply, optimised, reached, resolved, rewritten, sum_of
from hivcal.flows.language.states import Compartment, Move
from hivcal.flows.loops import COSTS, Output, as_loops
from hivcal.flows.program_cache import Programs
from hivcal.flows.system import System, fastest_rate, net_changes
from hivcal.lanes.program import SCRATCH, Case, Loop, Place, Program

# Every program finds its storages in this order. Those that a kernel lacks are filled in with any other.
X, NOW, P, LEVER, OUT, COUNTS, FASTEST = range(7)
FASTEST_PLACE = FASTEST, "", 0
KEPT, HELD = "flows_kept", "flows_held"  # the fields of `p` and of `now`
BASELINE = "flows_baseline"  # the field of `now` that has the baseline's values
ASIDE = ("check", "usual_levels")  # what is seldom worked out, and mustn't keep the derivative from fusing its steps
MOST_STEPS_WHOLE = 6000  # in a derivative. With more, the programs are compiled in parts, or they would take minutes
MOST_WITHOUT_LOOPS = 1500  # instructions. Straight code is a little faster, but slower to compile
LEAST_COST_OF_LEVERS = 300  # instructions. If they add more to `set_rates`, it checks whether a scenario has used them

Rows = list[list[Output]]
PhaseCase = tuple[Term | None, Rows]  # what to work out if a test gives 0 in every lane


class ProgramWriter:
    """For one build of a model."""

    def __init__(self, system: System, phases: Sequence[Phase], detailed: bool, counts_each_step: bool) -> None:
        self.system, self.phases, self.order = system, phases, in_stored_order(system, phases)
        self.graph, self.detailed = Graph(), detailed
        self.is_small = len(self.order) <= MOST_STATES_IN_REGISTERS
        self.position = {one.node.detail: index for index, one in enumerate(self.order)}
        self.columns = {number: index for index, number in enumerate(self.system.columns)}
        self.kept: dict[Node, int] = {}
        self.held: dict[Node, int] = {}
        self.rows = self._optimised(self._equations(detailed, counts_each_step))

    def _equations(self, detailed: bool, counts_each_step: bool) -> dict[str, Rows]:
        """What each kernel must store."""
        system, graph = self.system, Graph()
        in_baseline = resolved(system.usual_levels | system.baselines, graph)
        usual = rewritten(system.usual_levels.values(), graph, {})
        levels = {source: usual[level] for source, level in system.usual_levels.items()}
        copy = rewritten(system.terms, graph, {} if detailed else in_baseline)
        people: dict[Compartment, Term] = {one: graph.input(one.node.detail) for one in self.order}

        def copied(moves: Iterable[Move]) -> list[Move]:
            return [move._replace(rate=copy[move.rate]) for move in moves]

        def by_compartment(storage: int, terms: dict[Compartment, Term]) -> Rows:
            rows = defaultdict(list)
            for index, one in enumerate(self.order):
                if terms.get(one, 0.0) != 0.0:
                    rows[phases_asleep(one, self.phases), one.block, one.cell].append(
                        ((storage, "", index), terms[one])
                    )
            return list(rows.values())

        def by_cell(counts: dict[str, list[Term]]) -> Rows:
            outputs = [((COUNTS, name, i), copy[term]) for name in counts for i, term in enumerate(counts[name])]
            return [[(place, term)] for place, term in outputs if term != 0.0]

        moves = copied(system.moves)
        fastest = fastest_rate(copied(system.speeds), [copy[alarm] for alarm in system.alarms])
        counts = {**system.yearly, "by_route": system.by_route if detailed else []}
        each_step = [name for name in counts if counts_each_step or name == "infections"]  # which come almost free
        return {
            "start": by_compartment(X, net_changes(copied(system.starts), people)),
            "seed": by_compartment(OUT, net_changes(copied(system.seeds), people)),
            "levels": [[((LEVER, one.name, one.number), level)] for one, level in levels.items() if detailed],
            "usual_levels": [
                [((COUNTS, one.name, one.number), in_baseline[one])]
                for one in levels
                if not detailed and in_baseline[one] != 1.0
            ],
            "changes": by_compartment(OUT, net_changes(moves, people)),
            "flows": [
                [(FASTEST_PLACE, fastest)],
                *by_cell({name: counts[name] for name in each_step}),
            ],
            "tally_flows": by_cell({name: counts[name] for name in counts if name not in each_step}),
            "census": by_cell(system.stocks),
            "limit": by_compartment(X, {one: copy[term] for one, term in system.limited.items()}),
            "check": [[(FASTEST_PLACE, copy[system.check])]],
            "baseline": [[((NOW, BASELINE, one.number), in_baseline[one])] for one in system.baselines if detailed],
        }

    def _optimised(self, equations: dict[str, Rows]) -> dict[str, Rows]:
        main = [term for name, rows in equations.items() if name not in ASIDE for term in _terms(rows)]
        copy = optimised(main, [term for name in ASIDE for term in _terms(equations[name])], self.graph)
        return {name: _with_terms(rows, copy) for name, rows in equations.items()}

    def programs(self) -> Programs:
        """Later kernels are written first, as they say what the earlier ones must keep."""
        tests: list[Term | None] = [sum_of(map(self.graph.input, phase.gates)) for phase in self.phases]
        by_phase = self._by_phase(tests, [*self.rows["changes"], *self.rows["flows"]])
        derivative = self._program(by_phase, Stage.STATE)
        limit = self._program(self._by_phase(tests, self.rows["limit"]), Stage.STATE, repeats_rates=True)
        check = self._program([(None, self.rows["check"])], Stage.STATE, is_seldom_run=True)
        usual_levels = self._program([(None, self.rows["usual_levels"])], Stage.STATE, repeats_rates=True)
        find_baseline = self._program([(None, self.rows["baseline"])], Stage.STATE, repeats_rates=True)
        census = self._program([(None, self.rows["census"])], Stage.STATE, repeats_rates=True)
        tally_flows = self._program([(None, self.rows["tally_flows"])], Stage.STATE, repeats_rates=True)
        seed = self._program([(None, self.rows["seed"])], Stage.STATE)
        set_rates = self._program([one for test, rows in by_phase for one in self._rates_for(test, rows)], Stage.TIME)
        levels = [[(place, level)] for ((place, level),) in self.rows["levels"] if level != 1.0]
        set_levers = self._program([(None, levels)], Stage.TIME)
        which_phase = self._program([(test, []) for test, _ in by_phase], Stage.TIME)
        kept: Rows = [[((P, KEPT, index), node)] for node, index in self.kept.items()]
        start = self._program([(None, [*self.rows["start"], *kept])], Stage.DRAW)
        by_kernel = {
            "start": start,
            "seed": seed,
            "set_levers": set_levers,
            "set_rates": set_rates,
            "which_phase": which_phase,
            "derivative": derivative,
            "census": census,
            "tally_flows": tally_flows,
            "limit": limit,
            "check": check,
            "usual_levels": usual_levels,
            "find_baseline": find_baseline,
        }
        steps = sum(len(loop.steps) for case in derivative.cases for loop in case.loops)
        for program in by_kernel.values():
            program.is_in_parts = steps > MOST_STEPS_WHOLE
        return Programs(by_kernel, len(self.kept), len(self.held))

    def _by_phase(self, tests: Sequence[Term | None], rows: Rows) -> list[PhaseCase]:
        variants = [*(self._without_dormant_states(rows, phase) for phase in self.phases), rows]
        return list(zip([*tests, None], variants, strict=True))

    def _without_dormant_states(self, rows: Rows, phase: Phase) -> Rows:
        live = len(self.order) - len(phase.dormant)
        rows = [row for row in rows if not _is_of_states_from(row, live)]
        empty = {one.node.detail: 0.0 for one in phase.dormant}
        rows = _with_terms(rows, rewritten(_terms(rows), self.graph, empty))
        return [[(place, term) for place, term in row if term != 0.0 or place[0] in (X, FASTEST)] for row in rows]

    def _rates_for(self, test: Term | None, derivative: Rows) -> list[PhaseCase]:
        """What `set_rates` holds for one phase's derivative: first, if it is much quicker, with levers as usual."""
        census_levers = [node for node in reached(_terms(self.rows["census"])) if _is_input(node, "lever")]
        needed = [*reached(_terms([*derivative, *self.rows["check"]]), _is_before(Stage.STATE)), *census_levers]
        rows: Rows = [[((NOW, HELD, self.held[node]), node)] for node in dict.fromkeys(needed) if node in self.held]
        costly = [node for node in reached(_terms(rows)) if node.operation in COSTS]
        usual = {Input("lever", name, index): level for (((_, name, index), level),) in self.rows["levels"]}
        usual = {node.detail: usual[node.detail] for node in reached(costly) if _is_input(node, "lever")}
        if not usual:
            return [(test, rows)]
        as_usual = _with_terms(rows, rewritten(_terms(rows), self.graph, usual))
        if _cost_in_time(rows) - _cost_in_time(as_usual) < LEAST_COST_OF_LEVERS:
            return [(test, rows)]
        changed = [apply("abs", apply("subtract", self.graph.input(one), level)) for one, level in usual.items()]
        return [(sum_of([test or 0.0, *changed]), as_usual), (test, rows)]

    def _program(
        self, variants: Sequence[PhaseCase], stage: Stage, repeats_rates: bool = False, is_seldom_run: bool = False
    ) -> Program:
        """A kernel that is seldom called `repeats_rates`, so that `set_rates` needn't hold them for it."""
        cases, scratch_sizes = [], []
        for test, rows in variants:
            tested: Rows = [] if test is None else [[((SCRATCH, "", 0), test)]]
            test_loops, test_scratch = self._loops(tested, stage, repeats_rates=True)
            loops, own_scratch = self._loops(rows, stage, repeats_rates, is_seldom_run)
            cases.append(Case(test_loops, loops))
            scratch_sizes += [test_scratch, own_scratch]
        return Program(cases, max(scratch_sizes), self.is_small)

    def _loops(
        self, rows: Rows, stage: Stage, repeats_rates: bool, is_seldom_run: bool = False
    ) -> tuple[list[Loop], int]:
        """Whatever they read of an earlier stage is added to what that stage keeps."""

        def is_read(node: Node) -> bool:
            is_repeated = repeats_rates and node.stage == Stage.TIME
            return node.operation == "input" or (node.stage < stage and not is_repeated)

        nodes, places = [], {}
        for node in reached(_terms(rows), is_read):
            if not is_read(node):
                nodes.append(node)
            elif node.operation == "input" and (place := self._place_of_input(node.detail, stage)):
                places[node] = place
            elif node.stage == Stage.DRAW:
                places[node] = P, KEPT, self.kept.setdefault(node, len(self.kept))
            else:
                places[node] = NOW, HELD, self.held.setdefault(node, len(self.held))
        is_seldom_run |= repeats_rates or stage == Stage.DRAW
        has_many_variants = stage == Stage.TIME and self.detailed and not self.is_small
        most = MOST_WITHOUT_LOOPS // 4 if is_seldom_run or has_many_variants else MOST_WITHOUT_LOOPS
        return as_loops(rows, nodes, places, most)

    def _place_of_input(self, source: Input, stage: Stage) -> Place | None:
        if source.kind == "state":
            return X, "", self.position[source]
        if source.kind == "parameter":
            return P, source.name, 0
        if source.kind == "lever":
            return (LEVER, source.name, source.number) if stage == Stage.TIME else None
        if source.kind in ("first_value", "first_column") and stage > Stage.DRAW:
            return None
        if source.kind in ("column", "first_column"):
            return NOW, COLUMNS, self.columns[source.number]
        if source.kind == "baseline":
            return NOW, BASELINE, source.number
        return NOW, source.name, 0


def _terms(rows: Rows) -> list[Term]:
    return [term for row in rows for _, term in row]


def _is_of_states_from(row: list[Output], first: int) -> bool:
    (storage, _, index), _ = row[0]
    return storage in (X, OUT) and index >= first


def _with_terms(rows: Rows, copy: dict[Term, Term]) -> Rows:
    return [[(place, copy[term]) for place, term in row] for row in rows]


def _is_before(stage: Stage) -> Callable[[Node], bool]:
    return lambda node: node.stage < stage


def _is_input(node: Node, kind: str) -> bool:
    return node.operation == "input" and node.detail.kind == kind


def _cost_in_time(rows: Rows) -> int:
    return sum(COSTS.get(node.operation, 0) for node in reached(_terms(rows)) if node.stage == Stage.TIME)
