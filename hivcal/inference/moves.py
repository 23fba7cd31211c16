"""Metropolis moves of a whole population at once, which fills the vector lanes.

Each particle makes one of two moves, at random. A Crank-Nicolson move about the guide (Cotter et al. 2013) stays
efficient in many dimensions. A differential move (ter Braak and Vrugt 2008) follows curves and separate modes that no
Gaussian fits. Whichever has been carrying particles further gets the larger share.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from hivcal.inference.control import Meter
from hivcal.inference.gaussian import Gaussian, standard_log_density
from hivcal.inference.guide import fit_guide
from hivcal.inference.particles import Level, Particles
from hivcal.inputs.settings import Walk

GUIDED, DIFFERENTIAL = range(2)
WANTED_ACCEPTANCE = 0.3
LEAST_SHARE = 0.05
LONGEST_STEP = 2.0  # a guided step of 1 or more is a fresh draw from the guide


@dataclass(frozen=True)
class Tuning:
    """For each kind of move, its step and the mean squared distance that it has been covering."""

    steps: np.ndarray = field(default_factory=lambda: np.array([0.5, 0.2]))
    jumps: np.ndarray = field(default_factory=lambda: np.ones(2))

    def choose(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each particle's kind of move, and its step."""
        merits = self.jumps**2 + 1e-300
        share = np.clip(merits[DIFFERENTIAL] / merits.sum(), LEAST_SHARE, 1 - LEAST_SHARE)
        kinds = (rng.random(count) < share).astype(int)
        return kinds, np.minimum(self.steps[kinds] * rng.lognormal(0, 0.4, count), 1)

    def updated(self, kinds: np.ndarray, jumps: np.ndarray) -> Tuning:
        tried, moved, covered = (np.bincount(kinds, weights, minlength=2) for weights in (None, jumps > 0, jumps))
        trust = tried / (tried + 50)
        steps = self.steps * np.exp(2 * trust * (moved / tried.clip(1) - WANTED_ACCEPTANCE))
        return Tuning(steps.clip(1e-9, LONGEST_STEP), self.jumps + trust / 2 * (covered / tried.clip(1) - self.jumps))


@dataclass(frozen=True)
class Mixed:
    particles: Particles
    tuning: Tuning
    sweeps: int
    acceptance: float
    correlation: float  # between where particles started and ended, along the slowest axis


def mix(meter: Meter, start: Particles, level: Level, tuning: Tuning, walk: Walk, rng: np.random.Generator) -> Mixed:
    """Sweep until the particles have forgotten where they started."""
    guide = fit_guide(meter.problem, start, level)
    particles, origins = Particles.join([start]), guide.whiten(start.z)
    white = origins.copy()
    remembered = _standardised(_features(start, origins, level))
    sweeps, moved, correlation = 0, 0.0, 1.0
    while sweeps < walk.max_sweeps and correlation > walk.correlation:
        kinds, steps = tuning.choose(len(white), rng)
        proposed = _propose(white, origins, kinds, steps, rng)
        accepted = _accept(meter, particles, level, guide, white, proposed, kinds, rng)
        jumps = np.zeros(len(white))
        jumps[accepted] = np.mean((proposed[accepted] - white[accepted]) ** 2, axis=1)
        white[accepted] = proposed[accepted]
        tuning, sweeps, moved = tuning.updated(kinds, jumps), sweeps + 1, moved + len(accepted) / len(white)
        correlation = np.mean(remembered * _standardised(_features(particles, white, level)), axis=0).max()
    return Mixed(particles, tuning, sweeps, moved / sweeps, float(correlation))


def _propose(
    white: np.ndarray, origins: np.ndarray, kinds: np.ndarray, steps: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    noise, step = rng.standard_normal(white.shape), steps[:, None]
    proposed = np.sqrt(1 - step**2) * white + step * noise
    rows = np.flatnonzero(kinds == DIFFERENTIAL)
    one, other = rng.integers(len(origins), size=(2, len(rows)))
    proposed[rows] = white[rows] + step[rows] * (origins[one] - origins[other] + 1e-3 * noise[rows])
    return proposed


def _accept(
    meter: Meter,
    particles: Particles,
    level: Level,
    guide: Gaussian,
    white: np.ndarray,
    proposed: np.ndarray,
    kinds: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Move the particles whose proposals pass, and return their rows."""
    z = guide.colour(proposed)
    log_ratio = standard_log_density(z) - standard_log_density(particles.z)
    log_ratio += (kinds == GUIDED) * (standard_log_density(white) - standard_log_density(proposed))
    # The threshold is drawn first, so a proposal that the prior alone rules out is never simulated.
    needed = -rng.exponential(size=len(z)) - log_ratio
    tried = np.arange(len(z)) if level.power else np.flatnonzero(needed < 0)
    candidates = meter.evaluate(z[tried], level.tolerance)
    passes = candidates.miss <= level.tolerance
    if level.power:
        passes &= candidates.log_likelihood > particles.log_likelihood + needed / level.power
    particles[tried[passes]] = candidates[passes]
    return tried[passes]


def _features(particles: Particles, white: np.ndarray, level: Level) -> np.ndarray:
    """The guide's axes, and whatever the next stage will select on."""
    return np.column_stack([white, particles.log_likelihood if level.power else particles.miss])


def _standardised(features: np.ndarray) -> np.ndarray:
    centred = features - features.mean(axis=0)
    return centred / np.maximum(np.sqrt(np.mean(centred**2, axis=0)), 1e-300)
