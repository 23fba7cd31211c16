"""A declared model's kernels, which run its programs."""

from __future__ import annotations

import gc
import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

from hivcal.engine.build import MOST_STATES_IN_REGISTERS
from hivcal.flows.dormancy import Phase, in_stored_order
from hivcal.flows.program_cache import Programs, cached_programs
from hivcal.flows.programs import BASELINE, HELD, KEPT, ProgramWriter
from hivcal.flows.system import System
from hivcal.lanes import Number, Record, Table, keep_loops, kernel, scratch, zeros
from hivcal.lanes.layout import Dimensions
from hivcal.lanes.program import Call, Program, run


class Outline(NamedTuple):
    """All that it takes to find a model's programs in the cache, and to make kernels of them."""

    digest: str
    size: int
    dormant: tuple[int, ...]  # how many states are, in each phase
    has_seeds: bool
    has_limits: bool
    baselines: int
    calls: list[Call]


class Kernels:
    def __init__(self, system: System, phases: Sequence[Phase]) -> None:
        self.system, self.phases = system, phases
        self.order = in_stored_order(system, phases)
        self._fields: dict[tuple[bool, bool], dict[str, Any]] = {}

    @cached_property
    def outline(self) -> Outline:
        system = self.system
        phases = [(sorted(one.node.number for one in phase.dormant), phase.gates) for phase in self.phases]
        return Outline(
            digest=hashlib.sha256(repr((system.digest, phases, MOST_STATES_IN_REGISTERS)).encode()).hexdigest(),
            size=len(self.order),
            dormant=tuple(len(phase.dormant) for phase in self.phases),
            has_seeds=bool(system.seeds),
            has_limits=bool(system.limited),
            baselines=len(system.baselines),
            calls=system.calls,
        )

    def fields(self, detailed: bool, counts_each_step: bool) -> dict[str, Any]:
        """Those of a `Model`. Without levers, more expressions are equal, so a plain build has less to do."""
        key = detailed, counts_each_step
        if key not in self._fields:
            with without_collection():
                programs = cached_programs((self.outline.digest, *key), self.outline.calls, lambda: self.write(*key))
            self._fields[key] = self._as_fields(programs, detailed)
        return self._fields[key]

    def write(self, detailed: bool, counts_each_step: bool) -> Programs:
        return ProgramWriter(self.system, self.phases, detailed, counts_each_step).programs()

    def _as_fields(self, programs: Programs, detailed: bool) -> dict[str, Any]:
        outline = self.outline
        written = programs.by_kernel
        fields = {
            "constants": {KEPT: programs.kept},
            "rates": {HELD: programs.held, BASELINE: outline.baselines},
            **_as_kernels(written["start"], written["set_levers"], written["set_rates"], written["derivative"]),
            "census": _as_counter(written["census"]),
            "tally_flows": _as_counter(written["tally_flows"]),
            "check": _as_check(written["check"]),
        }
        if not detailed:
            fields["usual_levels"] = _as_counter(written["usual_levels"])
        if outline.has_limits:
            fields["limit"] = _as_update(written["limit"])
        if outline.baselines and detailed:
            fields["find_baseline"] = _as_update(written["find_baseline"])
        if outline.has_seeds:
            fields |= _as_seed(written["seed"], outline.size)
        if outline.dormant:
            fields |= _as_dormant_states(written["which_phase"], (*outline.dormant, 0))
        return fields


@contextmanager
def without_collection() -> Iterator[None]:
    """Python would search a large graph for garbage again and again as it grows, which takes a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _as_kernels(starting: Program, levels: Program, rates: Program, changes: Program) -> dict[str, Any]:
    @kernel
    def start(x: Table, now: Record, p: Record) -> None:
        run(starting, (x, now, p))

    @kernel
    def set_levers(now: Record, p: Record, lever: Record) -> None:
        run(levels, (p, now, p, lever))

    @kernel
    def set_rates(now: Record, p: Record, lever: Record) -> None:
        run(rates, (p, now, p, lever))

    @kernel
    def derivative(x: Table, now: Record, p: Record, dx: Table, flow: Record) -> Number:
        fastest = scratch(1, like=p)
        run(changes, (x, now, p, p, dx, flow, fastest))
        return fastest[0]

    return {function.__name__: function for function in (start, set_levers, set_rates, derivative)}


def _as_counter(counts: Program) -> Callable[..., None]:
    @kernel
    def count(x: Table, now: Record, p: Record, found: Record) -> None:
        run(counts, (x, now, p, p, p, found))

    return count


def _as_update(program: Program) -> Callable[..., None]:
    @kernel
    def update(x: Table, now: Record, p: Record) -> None:
        run(program, (x, now, p))

    return update


def _as_check(program: Program) -> Callable[..., Number]:
    @kernel
    def check(x: Table, now: Record, p: Record) -> Number:
        code = scratch(1, like=x)
        run(program, (x, now, p, p, p, p, code))
        return code[0]

    return check


def _as_seed(changes: Program, size: int) -> dict[str, Any]:
    shape = Dimensions([size])

    @kernel
    def seed(x: Table, p: Record) -> None:
        keep_loops()
        change = zeros(shape, like=p)
        run(changes, (x, p, p, p, change))
        for i in range(size):
            x[i] += change[i]

    return {"seed": seed}


def _as_dormant_states(which_phase: Program, dormant: tuple[int, ...]) -> dict[str, Any]:
    @kernel
    def dormant_states(now: Record) -> int:
        return dormant[run(which_phase, (now, now))]

    return {"dormant_states": dormant_states}
