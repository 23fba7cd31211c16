"""Seeds, budgets and workers: what every sampler needs from whoever runs it."""

from __future__ import annotations

import math
import time
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from hivcal.inference.particles import Particles
from hivcal.inference.problem import Problem

Map = Callable[..., Iterable[Any]]


class OutOfBudgetError(Exception):
    """Raised inside a stage, which is then dropped. Its message is the option that ran out."""


@dataclass
class Deadline:
    time: float = math.inf  # as `time.time` counts, so that it means the same in another process

    @property
    def has_passed(self) -> bool:
        return time.time() >= self.time


class Checkpoints:
    """Where a sampler's progress is kept between stages. This one keeps nothing."""

    def load(self, name: str) -> Any:
        return None

    def save(self, name: str, progress: Any) -> None:
        pass


@dataclass
class Control:
    """`map` may run its calls in any order and anywhere. No result depends on it, or on `workers`."""

    seed: int
    map: Map = map
    workers: int = 1
    deadline: Deadline = field(default_factory=Deadline)
    max_simulations: float = math.inf
    progress: Callable[[str, int], None] = lambda status, simulations: None
    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    simulations: int = 0
    stopped_by: str = ""  # the budget that ran out, if one did
    on_slow: Callable[[str], None] | None = None  # told once, with a status, if the end is far off

    def stream(self, purpose: str, *indices: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode()), *indices])

    def evaluator(self, problem: Problem) -> Evaluator:
        """One that uses all the workers, and has no limit."""
        return Evaluator(problem, Budget(), self.map, self.workers)


@dataclass
class Budget:
    """What one stage may spend, and what it has."""

    deadline: Deadline = field(default_factory=Deadline)
    allowance: float = math.inf
    on_spend: Callable[[int], None] | None = None
    spent: int = 0
    stopped_by: str = ""

    def require(self, simulations: int = 0) -> None:
        """Raises `OutOfBudgetError` unless there is time left, and room for so many more."""
        if self.spent + simulations > self.allowance:
            self.stopped_by = "--max-simulations"
        elif self.deadline.has_passed:
            self.stopped_by = "--max-time"
        if self.stopped_by:
            raise OutOfBudgetError(self.stopped_by)

    def spend(self, simulations: int) -> None:
        self.spent += simulations
        if self.on_spend:
            self.on_spend(simulations)
        self.require()


@dataclass(frozen=True)
class Evaluator:
    """Turns points in probit coordinates into particles, within a budget."""

    problem: Problem
    budget: Budget = field(default_factory=Budget)
    map: Map = map
    workers: int = 1

    @property
    def in_single_precision(self) -> Evaluator:
        """It draws on the same budget."""
        return replace(self, problem=self.problem.in_single_precision)

    def evaluate(self, z: np.ndarray, tolerance: float = math.inf) -> Particles:
        self.budget.require(len(z))
        shares = self.workers * math.ceil(len(z) / self.problem.block / self.workers)
        parts = []
        for part in self.map(partial(_evaluate, self.problem, tolerance), np.array_split(z, max(shares, 1))):
            parts.append(part)
            self.budget.spend(len(part))
        return Particles.join(parts)

    def linked(self, z: np.ndarray) -> np.ndarray:
        """The terms' values, on the scales on which they are most nearly linear."""
        with np.errstate(all="ignore"):
            return self.problem.linked(self.evaluate(z).values)


def _evaluate(problem: Problem, tolerance: float, z: np.ndarray) -> Particles:
    return Particles(**vars(problem.evaluate_normal(z, tolerance)), z=z)
