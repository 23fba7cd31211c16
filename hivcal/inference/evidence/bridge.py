"""A mode's mass by bridge sampling (Meng and Wong 1996), between its particles and draws of a known density."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from hivcal.inference.control import Evaluator
from hivcal.inference.kernels.kernel import Ensemble
from hivcal.inference.kernels.local.proposal import Proposal
from hivcal.inference.particles import distinct_rows
from hivcal.inference.weights import Estimate

WORTH_OF_A_PARTICLE = 0.5  # in independent draws
FIRST_DRAWS, MOST_DRAWS, MOST_MICROSECONDS = 1000, 100_000, 3e6  # for each half of each mode
WANTED_ERROR, WANTED_OF_FEW_PARTICLES = 0.03, 0.08  # of a log mass


def bridge(of_draws: np.ndarray, of_particles: np.ndarray, draws_worth: float = 1.0) -> Estimate:
    """Each array has the log of the target over the known density. The error is that of Frühwirth-Schnatter 2004."""
    finite = np.concatenate([of_draws[np.isfinite(of_draws)], of_particles[np.isfinite(of_particles)]])
    if not (np.isfinite(of_draws).any() and np.isfinite(of_particles).any()):
        return Estimate()
    draws, particles = draws_worth * len(of_draws), WORTH_OF_A_PARTICLE * len(of_particles)

    def mistaken(log_mass: float) -> tuple[np.ndarray, np.ndarray]:
        """The chance of taking each draw for a particle, and each particle for a draw."""
        log_odds = math.log(particles / draws) - log_mass
        return expit(of_draws + log_odds), expit(-of_particles - log_odds)

    def imbalance(log_mass: float) -> float:
        as_particles, as_draws = mistaken(log_mass)
        return float(draws * as_particles.mean() - particles * as_draws.mean())

    log_mass = brentq(imbalance, finite.min() - 50, finite.max() + 50)
    as_particles, as_draws = mistaken(log_mass)
    overlap = draws * as_particles.mean()
    if overlap < 1e-6:
        return Estimate()
    variance = np.var(as_particles / as_particles.mean()) / draws + np.var(as_draws / as_draws.mean()) / particles
    # With under one point in common, the spread of a sample says nothing of what it hasn't seen.
    return Estimate(log_mass, math.sqrt(max(variance, 1 / overlap - 1 / draws - 1 / particles, 0)))


def bridge_to_proposal(
    evaluator: Evaluator,
    proposal: Proposal,
    ensemble: Ensemble,
    mode: int,
    useful_error: float,
    rng: np.random.Generator,
) -> Estimate:
    """The known density is this mode's part of a proposal that wasn't fitted to these particles.

    It gives up once no affordable number of draws seems likely to reach a `useful_error`.
    """
    proposal, transform, level, held_out = (
        proposal.of_mode(mode),
        proposal.transform,
        ensemble.level,
        ensemble.in_mode(mode),
    )
    held_out = held_out[distinct_rows(held_out.z)]
    most_draws = int(np.clip(MOST_MICROSECONDS / evaluator.problem.microseconds, FIRST_DRAWS, MOST_DRAWS))
    x = transform.of(held_out.z)
    of_particles = level.log_density(held_out) + transform.log_prior(x) - proposal.log_density(x)
    of_draws, count = np.empty(0), FIRST_DRAWS
    wanted = np.clip(1 / math.sqrt(max(len(held_out), 1)), WANTED_ERROR, WANTED_OF_FEW_PARTICLES)
    while True:
        x = proposal.draw(count, rng)
        z, ratios = transform.probits(x), transform.log_prior(x) - proposal.log_density(x)
        ratios[ensemble.modes.of(z) != mode] = -np.inf
        is_possible = np.isfinite(ratios)
        ratios[is_possible] += level.log_density(evaluator.evaluate(z[is_possible], level.tolerance))
        of_draws = np.concatenate([of_draws, ratios])
        found = bridge(of_draws, of_particles)
        count = min(3 * len(of_draws), most_draws - len(of_draws), evaluator.problem.block * 4)
        is_hopeless = found.error * (len(of_draws) / most_draws) ** 0.25 > useful_error
        if found.error <= wanted or not count or (is_hopeless and len(of_draws) > FIRST_DRAWS):
            return found
