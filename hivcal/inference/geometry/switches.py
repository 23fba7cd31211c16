"""Finds the parameters that act as switches: they have no gradient, and yet the values jump at a threshold.

Cotonou has one. A trajectory can't cross it, and the particles leave no gap there to show that its sides are modes.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from hivcal.inference.control import Evaluator
from hivcal.inference.jacobian import jacobian
from hivcal.inference.particles import Particles

PROBES = 4  # particles at which every axis is tried
NUDGE = 1e-3
REACH = 2.5  # prior standard deviations either way
BISECTIONS = 24
LEAST_JUMP = 0.1  # of the change over the whole reach


def find_switches(evaluator: Evaluator, particles: Particles, rng: np.random.Generator) -> np.ndarray:
    """Each axis's threshold in probit coordinates, or NaN if it isn't a switch."""
    probes = particles.z[rng.integers(len(particles), size=PROBES)]
    dimensions = probes.shape[1]
    _, slopes = jacobian(partial(_values, evaluator), probes, NUDGE)
    flat = np.flatnonzero(~slopes.any(axis=(0, 2)))

    def along(axes: np.ndarray, places: np.ndarray) -> np.ndarray:
        z = np.tile(probes[0], (len(axes), 1))
        z[np.arange(len(axes)), axes] = places
        return _values(evaluator, z)

    thresholds = np.full(dimensions, np.nan)
    if len(flat):
        change = _gap(along(flat, np.full(len(flat), -REACH)), along(flat, np.full(len(flat), REACH)))
        flat, change = flat[change > 0], change[change > 0]
    if not len(flat):
        return thresholds

    low, high = np.full(len(flat), -REACH), np.full(len(flat), REACH)
    at_low, at_high = along(flat, low), along(flat, high)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        at_middle = along(flat, middle)
        is_below = _gap(at_low, at_middle) > _gap(at_middle, at_high)
        low, high = np.where(is_below, low, middle), np.where(is_below, middle, high)
        at_low[~is_below], at_high[is_below] = at_middle[~is_below], at_middle[is_below]
    jumps = _gap(at_low, at_high) > LEAST_JUMP * change
    thresholds[flat[jumps]] = high[jumps]
    return thresholds


def _values(evaluator: Evaluator, z: np.ndarray) -> np.ndarray:
    return np.nan_to_num(evaluator.linked(z), posinf=1e20, neginf=-1e20)


def _gap(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return abs(one - other).sum(axis=1)
