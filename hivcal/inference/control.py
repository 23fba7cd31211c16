"""Seeds, budgets and stages: what every sampler needs from whoever runs it."""

from __future__ import annotations

import math
import time
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any, Protocol, TypeVar

import numpy as np

from hivcal.inference.particles import Particles, to_cube, to_probit
from hivcal.inference.problem import Problem


class OutOfBudgetError(Exception):
    """Raised inside a stage, which is then dropped. Its message is the option that ran out."""


@dataclass
class Deadline:
    time: float = math.inf  # as `time.time` counts, so that it means the same in another process

    @property
    def has_passed(self) -> bool:
        return time.time() >= self.time


@dataclass
class Control:
    """`map` may run its calls in any order and anywhere, as each has its own random stream."""

    seed: int
    map: Callable[..., Iterable[Any]] = map
    deadline: Deadline = field(default_factory=Deadline)
    max_simulations: float = math.inf
    progress: Callable[[str, int], None] = lambda status, simulations: None
    simulations: int = 0
    stopped_by: str = ""  # the budget that ran out, if one did

    def stream(self, purpose: str, *indices: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode()), *indices])


@dataclass
class Meter:
    """Evaluates points for one stage of one replicate, within its budget."""

    problem: Problem
    deadline: Deadline = field(default_factory=Deadline)
    allowance: float = math.inf
    spent: int = 0
    stopped_by: str = ""

    def evaluate(self, z: np.ndarray, tolerance: float = math.inf) -> Particles:
        if self.deadline.has_passed or self.spent + len(z) > self.allowance:
            self.stopped_by = "--max-time" if self.deadline.has_passed else "--max-simulations"
            raise OutOfBudgetError(self.stopped_by)
        self.spent += len(z)
        return Particles(**vars(self.problem.evaluate(to_cube(z), tolerance)), z=z)


def replay(problem: Problem, points: np.ndarray) -> Particles:
    """Draws that a search has already paid for, as particles."""
    return Particles(**vars(problem.evaluate(points)), z=to_probit(points))


class Replicate(Protocol):
    @property
    def is_done(self) -> bool: ...

    @property
    def status(self) -> str: ...


State = TypeVar("State", bound=Replicate)
Stage = Callable[[State, Meter, np.random.Generator], State]


def run_stages(problem: Problem, control: Control, name: str, states: Sequence[State], stage: Stage[State]) -> list[State]:
    """Take independent replicates through their stages, side by side, and return the last good state of each.

    Each has an equal share of the simulations left, so where it stops doesn't depend on the others' speed.
    """
    states = list(states)
    allowances = [(control.max_simulations - control.simulations) / len(states)] * len(states)
    running = [index for index, state in enumerate(states) if not state.is_done]
    for number in count():
        if not running:
            break
        pieces = [
            (states[index], Meter(problem, control.deadline, allowances[index]), control.stream(name, number, index))
            for index in running
        ]
        for index, (state, meter) in zip(running.copy(), control.map(partial(_attempt, stage), pieces), strict=True):
            states[index] = state
            allowances[index] -= meter.spent
            control.simulations += meter.spent
            control.stopped_by = meter.stopped_by or control.stopped_by
            control.progress(f"{name}: {state.status}", meter.spent)
            if state.is_done or meter.stopped_by:
                running.remove(index)
    return states


def _attempt(stage: Stage[State], piece: tuple[State, Meter, np.random.Generator]) -> tuple[State, Meter]:
    state, meter, _ = piece
    try:
        return stage(*piece), meter
    except OutOfBudgetError:
        return state, meter
