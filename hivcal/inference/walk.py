"""A population's walk from level to level: weigh, resample and move. Subset search and SMC differ only in the levels."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hivcal.inference import weights
from hivcal.inference.control import Meter
from hivcal.inference.moves import Tuning, mix
from hivcal.inference.particles import Level, Particles
from hivcal.inference.results import Record
from hivcal.inputs.settings import Walk

SETTLING_STAGES = 2  # at the goal, before a population is kept


@dataclass(frozen=True)
class Walker:
    """One replicate. `log_mass` is the log of its level's normalising constant, over that of its first."""

    particles: Particles
    level: Level
    goal: Level
    rounds: int  # populations to keep at the goal
    log_mass: float = 0.0
    tuning: Tuning = field(default_factory=Tuning)
    history: tuple[Record, ...] = ()
    stages_at_goal: int = 0
    kept: tuple[Particles, ...] = ()
    is_stuck: bool = False

    @property
    def is_done(self) -> bool:
        return self.is_stuck or len(self.kept) == self.rounds

    @property
    def status(self) -> str:
        where = f"power {self.level.power:.3g}" if self.goal.power else f"miss {self.level.tolerance:.3g}"
        return f"stage {len(self.history)}, {where}"

    @property
    def draws(self) -> Particles:
        return Particles.join(self.kept or [self.particles])


# The next level and each particle's log weight for it, or None if there is no way on.
NextLevel = Callable[[Walker], tuple[Level, np.ndarray] | None]


def rounds_for(size: int, settings: Walk, dimensions: int) -> int:
    return math.ceil(size / (settings.replicates * settings.population(dimensions)))


def take_stage(next_level: NextLevel, settings: Walk, walker: Walker, meter: Meter, rng: np.random.Generator) -> Walker:
    particles, level, log_mass = walker.particles, walker.level, walker.log_mass
    if level != walker.goal:
        step = next_level(walker) if len(walker.history) < settings.max_stages else None
        if step is None:
            return replace(walker, is_stuck=True)
        level, log_weights = step
        log_mass += weights.log_mean(log_weights)
        particles = particles[weights.resample(log_weights, len(particles), rng)]
    mixed = mix(meter, particles, level, walker.tuning, settings, rng)
    stages_at_goal = walker.stages_at_goal + (level == walker.goal)
    record = {
        "tolerance": level.tolerance,
        "power": level.power,
        "log_mass": log_mass,
        "sweeps": mixed.sweeps,
        "move_acceptance": mixed.acceptance,
        "correlation": mixed.correlation,
        "simulations": meter.spent,
    }
    kept = (*walker.kept, mixed.particles) if stages_at_goal >= SETTLING_STAGES else ()
    history = (*walker.history, record)
    return Walker(mixed.particles, level, walker.goal, walker.rounds, log_mass, mixed.tuning, history, stages_at_goal, kept)


def interleave(populations: Sequence[Particles]) -> tuple[Particles, np.ndarray]:
    """Deal the populations into one, so that any first rows draw on all alike. Also gives each row's replicate."""
    replicate = np.repeat(np.arange(len(populations)), list(map(len, populations)))
    order = np.argsort(np.concatenate([np.arange(len(part)) for part in populations]), kind="stable")
    return Particles.join(populations)[order], replicate[order]
