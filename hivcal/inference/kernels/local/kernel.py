"""Metropolis moves of a whole population at once, which fills the vector lanes.

Each particle makes one of four moves, at random. A Crank-Nicolson move about its component of the proposal (Cotter et
al. 2013) stays efficient in many dimensions. A differential move (ter Braak and Vrugt 2008) follows curves that no
component fits. Whichever of those has been carrying particles further gets the larger share. A jump takes a particle to
the matching place in another component, which is how it changes mode. A leap applies that map to a particle from
anywhere, which carries it on down a funnel, past the last component.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from hivcal.inference.control import Evaluator
from hivcal.inference.geometry.modes import Modes
from hivcal.inference.kernels.kernel import Kernel
from hivcal.inference.kernels.local.proposal import Proposal, fit_proposal
from hivcal.inference.particles import Particles
from hivcal.inference.problem import Problem

CRANK_NICOLSON, DIFFERENTIAL, JUMP, LEAP = range(4)
LEAST_SHARE, JUMP_SHARE, LEAP_SHARE = 0.03, 0.15, 0.15
WANTED_ACCEPTANCE = 0.12  # low, as many proposals are turned down before they are simulated in full
LONGEST_STEP = 2.0  # a Crank-Nicolson step of 1 or more is a fresh draw from the component
SWEEPS_AN_AXIS = 0.5  # about how many cut an autocorrelation by a factor of e
MICROSECONDS_AN_AXIS = 0.08  # to propose one move


@dataclass(frozen=True)
class LocalTuning:
    """For the first two kinds of move, its size and the mean squared distance that it has been covering."""

    sizes: np.ndarray = field(default_factory=lambda: np.array([0.5, 0.2]))
    distances: np.ndarray = field(default_factory=lambda: np.full(2, 0.01))

    def choose(self, count: int, can_jump: bool, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each particle's kind of move, and its size."""
        merits = self.distances**4 + 1e-300
        share = np.clip(merits[DIFFERENTIAL] / merits.sum(), LEAST_SHARE, 1 - LEAST_SHARE)
        kinds = np.where(rng.random(count) < share, DIFFERENTIAL, CRANK_NICOLSON)
        sizes = np.minimum(self.sizes[kinds] * rng.lognormal(0, 0.4, count), 1)
        if can_jump:
            chance = rng.random(count)
            jumps, kinds[chance > 1 - LEAP_SHARE] = chance < JUMP_SHARE, LEAP
            kinds[jumps], sizes[jumps] = JUMP, min(self.sizes[CRANK_NICOLSON], 1) * rng.random(jumps.sum())
        return kinds, sizes

    def updated(self, kinds: np.ndarray, distances: np.ndarray) -> LocalTuning:
        tried, moved, covered = (np.bincount(kinds, each, minlength=2)[:2] for each in (None, distances > 0, distances))
        trust = tried / (tried + 50)
        sizes = self.sizes * np.exp(2 * trust * (moved / tried.clip(1) - WANTED_ACCEPTANCE))
        mean_distances = self.distances + trust / 2 * (covered / tried.clip(1) - self.distances)
        return LocalTuning(sizes.clip(1e-9, LONGEST_STEP), mean_distances)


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
            training = self.particles.z[is_training]
            self._proposers.append((rows, _Proposer(proposal, self.ensemble.modes, training, self.rng)))

    def step(self) -> int:
        count, dimensions = self.particles.z.shape
        can_jump = any(len(proposer.components) > 1 for _, proposer in self._proposers)
        kinds, sizes = self.tuning.choose(count, can_jump, self.rng)
        z, log_ratio, distances = np.empty((count, dimensions)), np.empty(count), np.empty(count)
        for rows, proposer in self._proposers:
            z[rows], log_ratio[rows], distances[rows] = proposer(self.particles.z[rows], kinds[rows], sizes[rows])
        has_moved = self._accept(z, log_ratio)
        self.tuning = self.tuning.updated(kinds, np.where(has_moved, distances, 0))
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

    def __init__(self, proposal: Proposal, modes: Modes, training: np.ndarray, rng: np.random.Generator) -> None:
        self.transform, self.components, self.shares = proposal.transform, proposal.components, proposal.shares
        self.modes, self.rng = modes, rng
        self._training = self.transform.of(training)
        homes = self._choose(self._place(training, self._training)[1])
        self._neighbours = [self._training[homes == index] for index in range(len(self.components))]

    def __call__(self, z: np.ndarray, kinds: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
        """The proposed points, their log Metropolis ratios but for the likelihood, and their squared distances."""
        x, rows = self.transform.of(z), np.arange(len(z))
        whites, parts = self._place(z, x)
        home = self._choose(parts)
        goal = np.where(kinds == JUMP, self.rng.choice(len(self.shares), len(z), p=self.shares), home)
        is_differential = kinds == DIFFERENTIAL

        white = whites[home, rows]
        shaken, proposed = self._crank_nicolson(white, sizes), np.empty_like(x)
        for index, component in enumerate(self.components):
            proposed[goal == index] = component.colour(shaken[goal == index])
            near = is_differential & (home == index)
            proposed[near] = x[near] + sizes[near, None] * self._differences(self._neighbours[index], near.sum())
        leaps = np.flatnonzero(kinds == LEAP)
        proposed[leaps], log_jacobians = self._leap(whites[:, leaps])
        # A little noise lets differential moves leave the span of the training, however few they are.
        proposed[is_differential] += self._jitter(sizes[is_differential])

        new_z = self.transform.probits(proposed)
        new_whites, new_parts = self._place(new_z, proposed)
        with np.errstate(invalid="ignore"):
            correction = np.logaddexp.reduce(parts) - np.logaddexp.reduce(new_parts)
            correction += np.where(is_differential, new_parts[home, rows] - parts[home, rows], 0)
        correction[np.isinf(new_parts[goal, rows]) | np.isnan(correction)] = -np.inf  # it has left the goal's mode
        log_ratio = self.transform.log_prior(proposed) - self.transform.log_prior(x)
        correction[leaps] = log_jacobians
        log_ratio += correction
        distances = np.minimum(np.mean((new_whites[home, rows] - white) ** 2, axis=1), 2)
        return new_z, log_ratio, distances

    def _place(self, z: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By component and point: the white coordinates, and the log of its part of the density, in its mode alone."""
        labels = self.modes.of(z)
        whites = np.array([component.whiten(x) for component in self.components])
        parts = [
            np.where(labels == component.mode, component.log_share + component.log_density(white), -np.inf)
            for component, white in zip(self.components, whites, strict=True)
        ]
        return whites, np.array(parts)

    def _choose(self, parts: np.ndarray) -> np.ndarray:
        return np.argmax(parts + self.rng.gumbel(size=parts.shape), axis=0)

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

    def _differences(self, training: np.ndarray, count: int) -> np.ndarray:
        if not len(training):
            return np.zeros((count, training.shape[1]))
        one, other = training[self.rng.integers(len(training), size=(2, count))]
        return one - other

    def _jitter(self, sizes: np.ndarray) -> np.ndarray:
        thinnest = min(component.gaussian.sds.min() for component in self.components)
        return 1e-2 * thinnest * sizes[:, None] * self.rng.standard_normal((len(sizes), self._training.shape[1]))
