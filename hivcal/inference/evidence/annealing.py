"""A mode's mass where no simple density is near it, as in many dimensions.

Draws of a Gaussian are annealed to the surrogate's posterior in small steps (Neal 2001), which takes no simulation and
gives that posterior's mass. A bridge from there to the particles then corrects the surrogate's error.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hivcal.inference import weights
from hivcal.inference.columns import at_rows
from hivcal.inference.control import Evaluator
from hivcal.inference.evidence.bridge import bridge
from hivcal.inference.gaussian import Gaussian, half_square, standard_log_density
from hivcal.inference.geometry.modes import Modes
from hivcal.inference.kernels.kernel import Ensemble
from hivcal.inference.kernels.learned.energy import Energy
from hivcal.inference.kernels.learned.hamiltonian import shape_of_moves, trajectory
from hivcal.inference.kernels.learned.kernel import LearnedTuning
from hivcal.inference.kernels.learned.shear import log_prior_gain, shifts_at
from hivcal.inference.particles import distinct_rows
from hivcal.inference.weights import Estimate

CHUNKS_AT_ONCE, MOST_CHUNKS = 2, 10
GROUPS, DRAWS_IN_A_GROUP = 4, 64  # each group is resampled alone, so that their spread measures the error
ESS_SHARE = 0.9  # kept by each step
MOST_STEPS = 300
LEAPFROG_STEPS = 25
WANTED_ACCEPTANCE = 0.7
MOST_ROUNDS, WANTED_ERROR = 4, 0.05  # of simulating the annealed draws; of the bridge
ERROR_FOR_EVIDENCE, ERROR_FOR_SHARES = 0.15, 0.08  # of the annealing, at which it stops
WORTH_OF_A_DRAW = 0.5


@dataclass(frozen=True)
class AnnealingPath:
    """From a Gaussian, at a progress of 0, to the surrogate's posterior within one mode, at 1."""

    reference: Gaussian
    energy: Energy
    shape: np.ndarray
    modes: Modes
    mode: int

    def gap(self, z: np.ndarray) -> np.ndarray:
        """The log of the end's density over the start's."""
        log_end = standard_log_density(z) - at_rows(self.energy, z)[0]
        is_inside = (self.modes.of(z) == self.mode) & np.isfinite(log_end)
        return np.where(is_inside, log_end - self.reference.log_density(z), -np.inf)

    def moved(self, chunk: AnnealedDraws, progress: float) -> AnnealedDraws:
        mean = self.reference.mean.astype(np.float32)[:, None]
        whitening = (self.reference.axes / self.reference.sds).astype(np.float32)

        def blended(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Like the surrogate's energy, the reference's leaves out the prior's."""
            energy, gradients = self.energy(z)
            white = whitening.T @ (z - mean)
            energy = progress * energy + (1 - progress) * (half_square(white.T) - half_square(z.T))
            return energy, progress * gradients + (1 - progress) * (whitening @ white - z)

        z, passes, _ = trajectory(blended, chunk.z, self.shape, chunk.step_size, LEAPFROG_STEPS, chunk.rng)
        z = np.where((self.modes.of(z) == self.mode)[:, None], z, chunk.z)
        step_size = min(chunk.step_size * math.exp(passes.mean() - WANTED_ACCEPTANCE), 1.0)
        return replace(chunk, z=z, step_size=step_size)


@dataclass(frozen=True)
class AnnealedDraws:
    z: np.ndarray
    log_masses: np.ndarray  # by group
    step_size: float
    rng: np.random.Generator


def bridge_by_annealing(
    evaluator: Evaluator, tuning: LearnedTuning, ensemble: Ensemble, mode: int, rng: np.random.Generator
) -> Estimate:
    level, modes, particles = ensemble.level, ensemble.modes, ensemble.in_mode(mode)
    energy = tuning.energy(evaluator.problem, ensemble.particles, level)
    shear = tuning.shear(evaluator.problem, ensemble.particles, level)
    particles = particles[distinct_rows(particles.z)]
    shifts = shifts_at(shear, evaluator, particles.z)
    z = particles.z - shifts
    (count, dimensions), offsets = z.shape, z - z.mean(axis=0)
    covariance, shrinkage = offsets.T @ offsets / count, min(dimensions / count, 1) ** 2
    covariance += shrinkage * (np.diag(np.diag(covariance)) - covariance)
    reference = Gaussian.with_covariance(z.mean(axis=0), covariance)
    particles_energy, gradients = at_rows(energy, z)
    path = AnnealingPath(reference, energy, shape_of_moves(offsets, gradients, energy.is_switch), modes, mode)

    chunks: list[AnnealedDraws] = []
    error = math.inf
    while error > (ERROR_FOR_SHARES if len(modes) > 1 else ERROR_FOR_EVIDENCE) and len(chunks) < MOST_CHUNKS:
        chunks += evaluator.map(partial(_annealed, path), rng.spawn(CHUNKS_AT_ONCE))
        log_masses = np.concatenate([chunk.log_masses for chunk in chunks])
        if not np.isfinite(log_masses).all():
            return Estimate()
        log_mass, error = weights.pooled(log_masses)
        evaluator.budget.require()
    of_particles = level.log_density(particles) + log_prior_gain(particles.z, shifts) + particles_energy
    of_particles[modes.of(z) != mode] = np.inf  # across a mode's edge, the shear brings no draw
    of_draws = np.empty(0)
    for _ in range(MOST_ROUNDS):
        chunks = list(evaluator.map(partial(_refreshed, path), chunks))
        z = np.vstack([chunk.z for chunk in chunks]).astype(float)
        shifts = shifts_at(shear, evaluator, z)
        simulated = evaluator.evaluate(z + shifts, level.tolerance)
        log_ratios = level.log_density(simulated) + log_prior_gain(simulated.z, shifts) + at_rows(energy, z)[0]
        log_ratios[modes.of(simulated.z) != mode] = -np.inf
        of_draws = np.concatenate([of_draws, log_ratios])
        correction = bridge(of_draws, of_particles, WORTH_OF_A_DRAW)
        if correction.error <= max(WANTED_ERROR, error):
            break
    return Estimate(log_mass + correction.value, math.hypot(error, correction.error))


@np.errstate(all="ignore")
def _annealed(path: AnnealingPath, rng: np.random.Generator) -> AnnealedDraws:
    white = rng.standard_normal((GROUPS * DRAWS_IN_A_GROUP, len(path.reference.mean)))
    chunk, progress = AnnealedDraws(path.reference.colour(white).astype(np.float32), np.zeros(GROUPS), 0.1, rng), 0.0
    for _ in range(MOST_STEPS):
        gaps = path.gap(chunk.z)
        if not np.isfinite(gaps).reshape(GROUPS, -1).any(axis=1).all():
            break
        rise = weights.largest_rise(gaps, 1 - progress, ESS_SHARE)
        progress = 1.0 if rise == 1 - progress else progress + rise
        groups = np.split(np.arange(len(gaps)), GROUPS)
        log_masses = chunk.log_masses + [weights.log_mean(rise * gaps[rows]) for rows in groups]
        chosen = np.concatenate([rows[weights.resample(rise * gaps[rows], len(rows), rng)] for rows in groups])
        chunk = path.moved(replace(chunk, z=chunk.z[chosen], log_masses=log_masses), progress)
        if progress == 1:
            return chunk
    return replace(chunk, log_masses=np.full(GROUPS, -np.inf))


def _refreshed(path: AnnealingPath, chunk: AnnealedDraws) -> AnnealedDraws:
    for _ in range(3):
        chunk = path.moved(chunk, 1.0)
    return chunk
