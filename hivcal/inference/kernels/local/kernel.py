"""Metropolis moves of a whole population at once, which fills the vector lanes.

Each particle makes one of three moves, at random. A Crank-Nicolson move about its component of the proposal (Cotter et
al. 2013) stays efficient in many dimensions. A jump takes a particle to the matching place in another component, which
is how it changes mode, as in `switch-9`. A leap applies that map to a particle from anywhere, which carries it on down
a funnel past the last component: `funnel-10` and `site-effects-12` are too narrow without it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hivcal.inference.control import Evaluator
from hivcal.inference.geometry.modes import Modes
from hivcal.inference.kernels.kernel import Kernel
from hivcal.inference.kernels.local.proposal import Proposal, fit_proposal
from hivcal.inference.particles import Particles
from hivcal.inference.problem import Problem

CRANK_NICOLSON, JUMP, LEAP = range(3)
SHARES = (0.7, 0.15, 0.15)  # of those moves, if there are several components
WANTED_ACCEPTANCE = 0.12  # low, as many proposals are turned down before they are simulated in full
LONGEST_STEP = 2.0  # a Crank-Nicolson step of 1 or more is a fresh draw from the component
SWEEPS_AN_AXIS = 0.5  # about how many cut an autocorrelation by a factor of e
MICROSECONDS_AN_AXIS = 0.08  # to propose one move


@dataclass(frozen=True)
class LocalTuning:
    step_size: float = 0.5  # of a Crank-Nicolson move


class LocalKernel(Kernel[LocalTuning]):
    most_sweeps, sweeps_between_adapting = 200, math.inf

    @staticmethod
    def first_tuning(
        evaluator: Evaluator, particles: Particles, switches: np.ndarray, rng: np.random.Generator
    ) -> LocalTuning:
        return LocalTuning()

    @staticmethod
    def guessed_price(problem: Problem, particles: int) -> float:
        move = problem.microseconds + problem.dimensions * MICROSECONDS_AN_AXIS
        return SWEEPS_AN_AXIS * problem.dimensions * particles * move

    def adapt(self) -> None:
        self._proposers = []
        for rows, is_training in self.ensemble.halves():
            proposal = fit_proposal(self.evaluator, self.ensemble, is_training, self.rng)
            self._proposers.append((rows, _Proposer(proposal, self.ensemble.modes, self.rng)))

    def step(self) -> int:
        (count, dimensions), step_size = self.particles.z.shape, self.tuning.step_size
        z, log_ratio, kinds = np.empty((count, dimensions)), np.empty(count), np.empty(count, int)
        for rows, propose in self._proposers:
            z[rows], log_ratio[rows], kinds[rows] = propose(self.particles.z[rows], step_size)
        has_moved = self._accept(z, log_ratio)
        step_size *= math.exp(2 * (has_moved[kinds == CRANK_NICOLSON].mean() - WANTED_ACCEPTANCE))
        self.tuning = LocalTuning(min(step_size, LONGEST_STEP))
        self.microseconds += count * dimensions * MICROSECONDS_AN_AXIS
        return int(has_moved.sum())

    def _accept(self, z: np.ndarray, log_ratio: np.ndarray) -> np.ndarray:
        """Move the particles whose proposals pass, and say which they are."""
        level = self.level
        # The threshold is drawn first, so a proposal that the prior alone rules out is never simulated.
        needed = -self.rng.exponential(size=len(z)) - log_ratio
        tried = np.flatnonzero(needed < (np.inf if level.power else 0))
        candidates = self.evaluator.evaluate(z[tried], level.tolerance)
        passes = candidates.miss <= level.tolerance
        if level.power:
            passes &= candidates.log_likelihood > self.particles.log_likelihood[tried] + needed[tried] / level.power
        self.particles[tried[passes]] = candidates[passes]
        has_moved = np.zeros(len(z), bool)
        has_moved[tried[passes]] = True
        return has_moved


class _Proposer:
    """A particle takes a component of its own mode at random, by their densities there. A move keeps that rule."""

    def __init__(self, proposal: Proposal, modes: Modes, rng: np.random.Generator) -> None:
        self.transform, self.components, self.shares = proposal.transform, proposal.components, proposal.shares
        self.modes, self.rng = modes, rng

    def __call__(self, z: np.ndarray, step_size: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The proposed points, their log Metropolis ratios but for the likelihood, and their kinds of move."""
        x, rows, rng = self.transform.of(z), np.arange(len(z)), self.rng
        kinds = rng.choice(3, len(z), p=SHARES) if len(self.components) > 1 else np.full(len(z), CRANK_NICOLSON)
        sizes = np.minimum(step_size * rng.lognormal(0, 0.4, len(z)), 1)
        sizes[kinds == JUMP] = min(step_size, 1) * rng.random(np.count_nonzero(kinds == JUMP))
        whites, parts = self._place(z, x)
        home = np.argmax(parts + rng.gumbel(size=parts.shape), axis=0)
        goal = np.where(kinds == JUMP, rng.choice(len(self.shares), len(z), p=self.shares), home)

        shaken, proposed = self._crank_nicolson(whites[home, rows], sizes), np.empty_like(x)
        for index, component in enumerate(self.components):
            proposed[goal == index] = component.colour(shaken[goal == index])
        proposed[kinds == LEAP], log_jacobians = self._leap(whites[:, kinds == LEAP])

        new_z = self.transform.probits(proposed)
        _, new_parts = self._place(new_z, proposed)
        with np.errstate(invalid="ignore"):
            correction = np.logaddexp.reduce(parts) - np.logaddexp.reduce(new_parts)
        correction[np.isinf(new_parts[goal, rows]) | np.isnan(correction)] = -np.inf  # it has left the goal's mode
        correction[kinds == LEAP] = log_jacobians
        return new_z, self.transform.log_prior(proposed) - self.transform.log_prior(x) + correction, kinds

    def _place(self, z: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By component and point: the white coordinates, and the log of its part of the density, in its mode alone."""
        labels = self.modes.of(z)
        whites = np.array([component.whiten(x) for component in self.components])
        parts = [
            np.where(labels == component.mode, component.log_share + component.log_density(white), -np.inf)
            for component, white in zip(self.components, whites, strict=True)
        ]
        return whites, np.array(parts)

    def _crank_nicolson(self, white: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The form that keeps a t distribution (Grumitt et al. 2024)."""
        (count, dimensions), freedom = white.shape, self.components[0].freedom
        variances = (freedom + np.einsum("ij,ij->i", white, white)) / self.rng.chisquare(freedom + dimensions, count)
        noise = self.rng.standard_normal(white.shape, np.float32)
        return np.sqrt(1 - sizes**2)[:, None] * white + (sizes * np.sqrt(variances))[:, None] * noise

    def _leap(self, whites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points under the maps from one component to another, whichever their own, and the maps' log Jacobians."""
        count, points = len(self.components), np.empty(whites.shape[1:])
        source = self.rng.integers(count, size=len(points))
        goal = (source + self.rng.integers(1, max(count, 2), size=len(points))) % count
        for index, component in enumerate(self.components):
            points[goal == index] = component.colour(whites[source[goal == index], goal == index])
        log_volumes = np.array([np.log(component.gaussian.sds).sum() for component in self.components])
        return points, log_volumes[goal] - log_volumes[source]
