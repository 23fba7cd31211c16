"""Long moves for models that are slow to simulate.

Each particle takes Hamiltonian trajectories over the surrogate's energy, and only their end is simulated. A second
Metropolis test then corrects the surrogate's error, so the level is kept exactly (Liu 2001, 9.4.3). Local moves
need several times the simulations in many dimensions, as for the national model.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hivcal.inference.columns import at_rows
from hivcal.inference.control import Evaluator
from hivcal.inference.kernels.kernel import Kernel
from hivcal.inference.kernels.learned.energy import Energy
from hivcal.inference.kernels.learned.hamiltonian import shape_of_moves, trajectory
from hivcal.inference.kernels.learned.network import BATCH, microseconds_a_pass
from hivcal.inference.kernels.learned.shear import Shear, log_prior_gain, shifts_at
from hivcal.inference.kernels.learned.surrogate import Surrogate
from hivcal.inference.particles import Level, Particles
from hivcal.inference.problem import Problem

FIRST_EXAMPLES = 4000
FIRST_TRAINING, TRAINING, LIGHT_TRAINING = 800, 600, 250  # steps
USUAL_SWEEPS, USUAL_LEAPFROG_STEPS = 3, 60  # to cut an autocorrelation by a factor of e
MOST_LEAPFROG_STEPS = 100  # in a trajectory
# As simulation upholds more of the moves, finer and longer trajectories repay their cost. With the first of each pair,
# the leapfrog is unstable in a curved tail such as that of `walk-42`, which then gets too small a share.
ROUGH_TO_ACCURATE = (0.6, 0.85)  # shares upheld
WANTED_ON_SURROGATE = (0.6, 0.85)  # shares of trajectories accepted
LONGEST, LONGEST_WITH_A_SHEAR, LONGEST_STEP = (5.0, 15.0), (10.0, 15.0), 0.7  # in standard deviations
REACH, REACH_WITH_A_SHEAR = 12.0, 60.0  # standard deviations, beyond which a value's size doesn't matter
LEAST_CONFIRMED, WELL_CONFIRMED = 0.05, 0.3  # shares upheld, under which trajectories shorten and training is longer
LEAST_SOFTNESS, MOST_SOFTNESS = 0.02, 0.5  # of a wall, in standard deviations of its term
CONFIRMED_FOR_SOFTER = 0.45  # above which walls are softened, for longer steps
CONFIRMED_FOR_A_SHEAR = 0.2  # of the moves that meet the constraints, below which a second simulation repays itself
SCATTERED_SHARE = 0.3  # of the moves, for each of which an example is taken off the ridge
ROWS_IN_A_CHUNK = 512


@dataclass(frozen=True)
class LearnedTuning:
    """What passes from one stage to the next."""

    surrogate: Surrogate
    step_size: float = 0.05
    length: float = 3.0
    confirmed: float = 0.0  # the share of the latest sweep's moves that simulation upheld
    softness: float = LEAST_SOFTNESS
    needs_shear: bool = False

    @property
    def step_count(self) -> int:
        return min(math.ceil(self.length / self.step_size), MOST_LEAPFROG_STEPS)

    @property
    def training_steps(self) -> int:
        if not self.surrogate.network:
            return FIRST_TRAINING
        return LIGHT_TRAINING if self.confirmed >= WELL_CONFIRMED else TRAINING

    def adapted(self, accepted: float, is_inside: np.ndarray, passes: np.ndarray) -> LearnedTuning:
        """To the share of a sweep's trajectories that passed on the surrogate, and to what simulation then found."""
        confirmed = passes.sum() / max(len(passes), 1)
        needs_shear = self.needs_shear or bool(passes.sum() < CONFIRMED_FOR_A_SHEAR * is_inside.sum())
        wanted = np.interp(confirmed, ROUGH_TO_ACCURATE, WANTED_ON_SURROGATE)
        longest = np.interp(confirmed, ROUGH_TO_ACCURATE, LONGEST_WITH_A_SHEAR if needs_shear else LONGEST)
        step_size = min(self.step_size * math.exp(1.5 * (accepted - wanted)), LONGEST_STEP)
        length = min(self.length * math.exp(2 * (confirmed - LEAST_CONFIRMED)), float(longest))
        softness = self.softness * math.exp(2 * (confirmed - CONFIRMED_FOR_SOFTER))
        softness = min(max(softness, LEAST_SOFTNESS), MOST_SOFTNESS)
        return LearnedTuning(self.surrogate, step_size, length, confirmed, softness, needs_shear)

    def energy(self, problem: Problem, particles: Particles, level: Level) -> Energy:
        return Energy(problem, self.surrogate, particles, level, self.softness)

    def trained(self, problem: Problem, particles: Particles, level: Level, rng: np.random.Generator) -> LearnedTuning:
        reach = REACH_WITH_A_SHEAR if self.needs_shear else REACH
        surrogate = self.surrogate.trained(problem, particles, level, self.training_steps, reach, rng)
        return replace(self, surrogate=surrogate)

    def shear(self, problem: Problem, particles: Particles, level: Level) -> Shear | None:
        return Shear.of(problem, self.surrogate, particles, level) if self.needs_shear and level.power else None


def training_microseconds(problem: Problem, steps: int = TRAINING) -> float:
    return 2.5 * steps * BATCH * microseconds_a_pass(problem.dimensions, len(problem.terms))


def plan_move(problem: Problem, step_count: int) -> tuple[int, float]:
    """The trajectories in a move, and their microseconds. A second one saves simulations, if those are the dearer."""
    each = 1.5 * step_count * microseconds_a_pass(problem.dimensions, len(problem.terms))
    count = 2 if problem.microseconds > each else 1
    return count, count * each


class LearnedKernel(Kernel[LearnedTuning]):
    most_sweeps, sweeps_between_adapting = 10, 5

    @staticmethod
    def first_tuning(
        evaluator: Evaluator, particles: Particles, switches: np.ndarray, rng: np.random.Generator
    ) -> LearnedTuning:
        """With examples from around the particles, and no training yet."""
        centres, one, other = particles.z[rng.integers(len(particles), size=(3, FIRST_EXAMPLES))]
        noise = rng.standard_normal(centres.shape) * particles.z.std(axis=0)
        examples = evaluator.evaluate(centres + 0.3 * (one - other) + 0.1 * noise)
        return LearnedTuning(Surrogate.empty(evaluator.problem, switches).shown(evaluator.problem, examples))

    @staticmethod
    def guessed_price(problem: Problem, particles: int) -> float:
        move = problem.microseconds + plan_move(problem, USUAL_LEAPFROG_STEPS)[1]
        return training_microseconds(problem) + USUAL_SWEEPS * particles * move

    def adapt(self) -> None:
        self.microseconds += training_microseconds(self.problem, min(self.tuning.training_steps, TRAINING))
        self.tuning = self.tuning.trained(self.problem, self.particles, self.level, self.rng)
        self._shear = self.tuning.shear(self.problem, self.particles, self.level)
        self._shifts = self._shifts_at(self.particles.z)

    def step(self) -> int:
        particles, level = self.particles, self.level
        starts = particles.z - self._shifts
        ends, drop, accepted = self._follow_surrogate(starts)

        tried = np.flatnonzero(accepted)
        shifts = self._shifts_at(ends[tried])
        candidates = self.evaluator.evaluate(ends[tried] + shifts)
        log_ratio = log_prior_gain(candidates.z, shifts) - log_prior_gain(particles.z, self._shifts)[tried]
        log_ratio -= drop[tried]
        if level.power:
            log_ratio += level.power * (candidates.log_likelihood - particles.log_likelihood[tried])
        is_inside = candidates.miss <= level.tolerance
        passes = is_inside & (log_ratio > -self.rng.exponential(size=len(tried)))
        particles[tried[passes]], self._shifts[tried[passes]] = candidates[passes], shifts[passes]

        self.tuning = self.tuning.adapted(accepted.mean(), is_inside, passes)
        self._show(candidates)
        if self._shear:  # none of these may lie beside a particle
            turned_down = candidates.z[~passes][: int(SCATTERED_SHARE * len(tried))]
            self._show(self.evaluator.evaluate(self._shear.scattered(turned_down, self.rng)))
        return int(passes.sum())

    def _show(self, examples: Particles) -> None:
        self.tuning = replace(self.tuning, surrogate=self.tuning.surrogate.shown(self.problem, examples))

    def _follow_surrogate(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `_trajectories`, for every particle."""
        tuning, (energy, chunks) = self.tuning, self._energy_and_shapes(starts)
        count, microseconds = plan_move(self.problem, tuning.step_count)
        self.microseconds += len(starts) * microseconds
        follow = partial(_trajectories, energy, count, min(tuning.step_size, tuning.length), tuning.step_count)
        work = [(starts[rows], shape, self.rng.spawn(1)[0]) for rows, shape in chunks]
        ends, drop, accepted = np.empty_like(starts), *np.empty((2, len(starts)))
        for (rows, _), found in zip(chunks, self.evaluator.map(follow, work), strict=True):
            ends[rows], drop[rows], accepted[rows] = found
        return ends, drop, accepted

    def _shifts_at(self, z: np.ndarray) -> np.ndarray:
        problem = self.problem
        if self._shear:
            a_pass = microseconds_a_pass(problem.dimensions, len(problem.terms))
            self.microseconds += len(z) * self._shear.passes * a_pass
        return shifts_at(self._shear, self.evaluator, z)

    def _energy_and_shapes(self, z: np.ndarray) -> tuple[Energy, list[tuple[np.ndarray, np.ndarray]]]:
        """With each chunk of the particles' rows, the shape of its moves."""
        energy = self.tuning.energy(self.problem, self.particles, self.level)
        gradients, offsets = at_rows(energy, z)[1], self.ensemble.modes.offsets(z, z)
        chunks = []
        for rows, is_training in self.ensemble.halves():
            shape = shape_of_moves(offsets[is_training], gradients[is_training], energy.is_switch)
            chunks += [(part, shape) for part in np.array_split(rows, math.ceil(len(rows) / ROWS_IN_A_CHUNK))]
        return energy, chunks


def _trajectories(
    energy: Energy,
    count: int,
    step_size: float,
    step_count: int,
    work: tuple[np.ndarray, np.ndarray, np.random.Generator],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each particle ends, how far the surrogate's energy fell, and the share of its trajectories that passed."""
    start, shape, rng = work
    z = start.astype(np.float32)
    drop, passed = np.zeros((2, len(z)))
    for _ in range(count):
        z, passes, fall = trajectory(energy, z, shape, step_size, step_count, rng)
        drop, passed = drop + fall, passed + passes / count
    return z, drop, passed
