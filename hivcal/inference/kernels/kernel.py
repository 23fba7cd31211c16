"""What every kernel is given, and what it does."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from hivcal.inference.control import Evaluator
from hivcal.inference.geometry.modes import Modes
from hivcal.inference.particles import Level, Particles
from hivcal.inference.problem import Problem

Tuning = TypeVar("Tuning")


@dataclass(frozen=True)
class Ensemble:
    """Particles that are to be moved together, and the distribution that they must keep."""

    particles: Particles
    is_first_half: np.ndarray
    level: Level
    modes: Modes

    def __getitem__(self, rows: np.ndarray) -> Ensemble:
        """A copy of these particles."""
        return Ensemble(self.particles[rows], self.is_first_half[rows], self.level, self.modes)

    def in_mode(self, mode: int) -> Particles:
        return self.particles[self.modes.of(self.particles.z) == mode]

    def halves(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each half's rows, and which particles train its moves: the other half, if there is one.

        In many dimensions, moves that are shaped by the particles themselves shrink them, with no sign of trouble.
        """
        for half in self.is_first_half, ~self.is_first_half:
            if half.any():
                yield np.flatnonzero(half), half if half.all() else ~half


class Kernel(ABC, Generic[Tuning]):
    """It moves its own copy of the particles. Its `tuning` passes from one stage to the next."""

    most_sweeps: int  # in a stage
    sweeps_between_adapting: float

    def __init__(self, evaluator: Evaluator, ensemble: Ensemble, tuning: Tuning, rng: np.random.Generator) -> None:
        self.evaluator, self.problem, self.tuning, self.rng = evaluator, evaluator.problem, tuning, rng
        self.ensemble = ensemble[np.arange(len(ensemble.particles))]
        self.particles, self.level = self.ensemble.particles, ensemble.level
        self.microseconds = 0.0  # spent apart from simulating

    @staticmethod
    @abstractmethod
    def first_tuning(
        evaluator: Evaluator, particles: Particles, switches: np.ndarray, rng: np.random.Generator
    ) -> Tuning: ...

    @staticmethod
    @abstractmethod
    def guessed_price(problem: Problem, particles: int) -> float:
        """The microseconds in which it would cut an autocorrelation by a factor of e."""

    @abstractmethod
    def adapt(self) -> None:
        """Fit the moves to the particles as they now are."""

    @abstractmethod
    def step(self) -> int:
        """Give every particle one Metropolis step, which is a sweep. Returns how many moved."""
