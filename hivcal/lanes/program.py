"""Arithmetic given as data, for code that is generated. It compiles many times faster than the same in Python source.

This is how a program behaves uncompiled. `llvm_program` gives its compiled form.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hivcal.lanes.cache import fingerprint
from hivcal.lanes.layout import Record, Table, flat, size_of, view

Place = tuple[int, str, int]  # which of the storages given to `run`, its field ("" in a table), and an index in that
SCRATCH = -1  # the storage that each run has to itself

# A condition is 1 or 0. As in `lanes.maths`, a minimum or maximum is NaN if its first operand is.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "negate": np.negative,
    "multiply_add": lambda a, b, c: a * b + c,
    "multiply_subtract": lambda a, b, c: c - a * b,
    "ratio": lambda part, whole: np.where(whole == 0, 0.0, np.divide(part, whole)),
    "minimum": lambda a, b: np.where(b < a, b, a),
    "maximum": lambda a, b: np.where(b > a, b, a),
    "less": lambda a, b: np.where(a < b, 1.0, 0.0),
    "at_most": lambda a, b: np.where(a <= b, 1.0, 0.0),
    "equal": lambda a, b: np.where(a == b, 1.0, 0.0),
    "where": lambda condition, a, b: np.where(condition != 0, a, b),
    "power": np.power,
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
    "sqrt": np.sqrt,
    "abs": np.abs,
}


@dataclass(frozen=True)
class Call:
    """A kernel that reads numbers and tables of the first `shapes`, and fills a table of the last."""

    kernel: Callable[..., None]
    shapes: tuple[tuple[int, ...], ...]

    def __repr__(self) -> str:
        return f"Call({fingerprint(self.kernel)}, {self.shapes})"


class Step(NamedTuple):
    """One of `OPERATIONS` on the results of earlier steps, or one of these, for which `detail` is:

    load, store   a place for each round
    number        a value for each round
    call          a `Call`. The operands are all the numbers that it reads
    pick          which number to take from the table that a call filled
    """

    operation: str
    operands: tuple[int, ...] = ()
    detail: Any = None


class Loop(NamedTuple):
    """Steps that are repeated. No round may read what a round of the same loop stores."""

    rounds: int
    steps: tuple[Step, ...]


class Case(NamedTuple):
    """It applies if it has no `test`, or if that leaves 0 in every lane of the first scratch number."""

    test: Sequence[Loop]
    loops: Sequence[Loop]


class Program:
    """Cases, of which the last has no test. One that `is_inlined` becomes part of the kernel that calls its own.

    One that `is_in_parts` is compiled as many short functions, which is far quicker if it is long.
    """

    def __init__(self, cases: Sequence[Case], scratch: int, is_inlined: bool, is_in_parts: bool = False) -> None:
        self.cases, self.scratch, self.is_inlined, self.is_in_parts = cases, max(scratch, 1), is_inlined, is_in_parts

    def __repr__(self) -> str:
        """All that decides its machine code, for the cache."""
        return f"Program({hashlib.sha256(repr(vars(self)).encode()).hexdigest()})"


def run(program: Program, storages: tuple[Table | Record, ...]) -> int:
    """Run the first case that applies, and return its number."""
    storages = (*storages, np.full(program.scratch, np.nan))
    for number, case in enumerate(program.cases):
        for loop in case.test:
            _run_loop(loop, storages)
        if not case.test or flat(storages[SCRATCH])[0] == 0:
            for loop in case.loops:
                _run_loop(loop, storages)
            return number
    raise ValueError("no case applies")


def _run_loop(loop: Loop, storages: tuple[Table | Record, ...]) -> None:
    """All the rounds at once."""
    results: list[Any] = []
    for operation, operands, detail in loop.steps:
        values, result = [results[operand] for operand in operands], None
        if operation in ("load", "store"):
            storage = storages[detail[0][0]]
            offsets = [index + storage._layout.offsets[field] if field else index for _, field, index in detail]
            if operation == "load":
                result = np.asarray(flat(storage))[offsets]
            else:
                flat(storage)[offsets] = values[0]
        elif operation == "number":
            result = np.array(detail)
        elif operation == "call":
            result = np.array([call_kernel(detail, numbers) for numbers in np.transpose(values)])
        elif operation == "pick":
            result = values[0][:, detail]
        else:
            result = OPERATIONS[operation](*values)
        results.append(result)


def call_kernel(call: Call, numbers: np.ndarray) -> np.ndarray:
    """What the kernel makes of these numbers, as a flat array."""
    filled = np.zeros(size_of(call.shapes[-1]))
    arguments, first = [], 0
    for shape in call.shapes[:-1]:
        arguments.append(view(numbers, first, shape) if shape else numbers[first])
        first += size_of(shape)
    call.kernel(*arguments, view(filled, 0, call.shapes[-1]))
    return filled
