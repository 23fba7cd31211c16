"""Keeps a declared model's programs between commands, as a large model's take most of a second to write."""

from __future__ import annotations

import hashlib
import marshal
import sys
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

from hivcal.lanes import program
from hivcal.lanes.cache import cached
from hivcal.lanes.program import Call, Case, Loop, Program, Step


class Programs(NamedTuple):
    by_kernel: dict[str, Program]
    kept: int  # how many numbers `start` keeps for the later kernels
    held: int  # and how many `set_rates` holds


def cached_programs(description: object, calls: Sequence[Call], write: Callable[[], Programs]) -> Programs:
    """The text of `description` must cover all that `write` reads. `calls` are its hand-written kernels."""
    key = hashlib.sha256(_writers_source() + repr((sys.version, description)).encode()).hexdigest()
    stored = cached(f"programs-{key}", lambda: marshal.dumps(_packed(write(), calls)))
    return _unpacked(marshal.loads(stored), calls)


@cache
def _writers_source() -> bytes:
    paths = [*sorted(Path(__file__).parent.rglob("*.py")), Path(program.__file__)]
    return b"".join(path.read_bytes() for path in paths)


def _packed(programs: Programs, calls: Sequence[Call]) -> tuple[Any, ...]:
    """As plain lists and tuples. A call, which holds a function, becomes its place in `calls`."""

    def step(operation: str, operands: tuple[int, ...], detail: Any) -> tuple[Any, ...]:
        return operation, operands, calls.index(detail) if operation == "call" else detail

    def loops(some: Sequence[Loop]) -> list[Any]:
        return [(loop.rounds, [step(*one) for one in loop.steps]) for loop in some]

    by_kernel = {}
    for name, one in programs.by_kernel.items():
        cases = [(loops(case.test), loops(case.loops)) for case in one.cases]
        by_kernel[name] = repr(one), marshal.dumps(cases), (one.scratch, one.is_inlined, one.is_in_parts)
    return by_kernel, programs.kept, programs.held


def _unpacked(packed: tuple[Any, ...], calls: Sequence[Call]) -> Programs:
    by_kernel, kept, held = packed
    stored = {name: _StoredProgram(text, cases, settings, calls) for name, (text, cases, settings) in by_kernel.items()}
    return Programs(dict(stored), kept, held)


class _StoredProgram(Program):
    """Its steps are unpacked only if it is compiled or run in Python. Its text alone finds its machine code."""

    def __init__(self, text: str, cases: bytes, settings: tuple[Any, ...], calls: Sequence[Call]) -> None:
        self._text, self._cases, self._calls = text, cases, calls
        self.scratch, self.is_inlined, self.is_in_parts = settings

    def __repr__(self) -> str:
        return self._text

    @cached_property
    def cases(self) -> Sequence[Case]:  # type: ignore[override]
        def step(operation: str, operands: tuple[int, ...], detail: Any) -> Step:
            return Step(operation, operands, self._calls[detail] if operation == "call" else detail)

        def loops(some: list[Any]) -> list[Loop]:
            return [Loop(rounds, tuple(step(*one) for one in steps)) for rounds, steps in some]

        return [Case(loops(test), loops(body)) for test, body in marshal.loads(self._cases)]
