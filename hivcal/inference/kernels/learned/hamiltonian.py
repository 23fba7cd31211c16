"""Hamiltonian trajectories (Neal 2011) of many particles at once, in single precision."""

from __future__ import annotations

import numpy as np

from hivcal.inference.columns import SmoothFunction, as_columns, at_rows
from hivcal.inference.gaussian import half_square

STEP_RANGE = (0.3, 1.3)  # of each particle's step, over the usual one


def shape_of_moves(offsets: np.ndarray, gradients: np.ndarray, is_switch: np.ndarray) -> np.ndarray:
    """A square root of the geometric mean of the particles' covariance and the inverse of the mean curvature.

    The first says how far there is to go, and the second how long a leapfrog step may be. `offsets` are from each
    particle's mode's centre, and `gradients` leave out the prior's. A switch's row is 0, as it has no gradient.
    """
    count, dimensions = offsets.shape
    sizes = np.linalg.norm(gradients, axis=1, keepdims=True)
    gradients = gradients * np.minimum(np.quantile(sizes, 0.95) / (sizes + 1e-30), 1)
    curvatures, axes = np.linalg.eigh(np.eye(dimensions) + gradients.T.astype(float) @ gradients / count)
    roots = np.sqrt(np.maximum(curvatures, 1))
    along = offsets @ axes * roots
    shrinkage = min(dimensions / len(np.unique(offsets[:, 0])), 1)
    variances, turned = np.linalg.eigh((1 - shrinkage) * along.T @ along / count + shrinkage * np.eye(dimensions))
    shape = (axes / roots) @ turned * np.maximum(variances, 1e-12) ** 0.25
    shape[is_switch] = 0
    return shape.astype(np.float32)


@np.errstate(all="ignore")
def trajectory(
    energy: SmoothFunction,
    z: np.ndarray,
    shape: np.ndarray,
    step_size: float,
    step_count: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each particle ends, whether its trajectory passed the Metropolis test, and how far its `energy` fell.

    The prior, a standard normal, is added to that energy. The axes that `shape` leaves still are redrawn both before
    and after, which keeps the whole move reversible.
    """
    z, fall_before = _redrawn(energy, z, shape, rng)
    there, fall, log_ratio = (found.T[: len(z)] for found in _leapfrog(energy, z, shape, step_size, step_count, rng))
    passes = log_ratio > -rng.exponential(size=len(z))
    z, fall_after = _redrawn(energy, np.where(passes[:, None], there, z), shape, rng)
    return z, passes, fall_before + np.where(passes, fall, 0) + fall_after


def _leapfrog(
    energy: SmoothFunction,
    start: np.ndarray,
    shape: np.ndarray,
    step_size: float,
    step_count: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ends as columns, the falls in `energy`, and the log Metropolis ratios."""
    z = as_columns(start)
    step = np.asarray(step_size * rng.uniform(*STEP_RANGE, z.shape[1]), np.float32)
    momentum = rng.standard_normal(z.shape, np.float32)
    first_energy, gradients = energy(z)
    before = half_square(z.T) + half_square(momentum.T)

    momentum -= shape.T @ (gradients + z) * (step / 2)
    for steps_left in reversed(range(step_count)):
        z += shape @ momentum * step
        last_energy, gradients = energy(z)
        gradients += z
        momentum -= shape.T @ gradients * (step if steps_left else step / 2)

    fall = first_energy - last_energy
    return z, fall, fall + before - half_square(z.T) - half_square(momentum.T)


def _redrawn(
    energy: SmoothFunction, z: np.ndarray, shape: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """After a Metropolis step that draws one of the still axes from the prior; and how far each energy fell."""
    still = np.flatnonzero(~shape.any(axis=1))
    if not len(still):
        return z, np.zeros(len(z))
    there = z.copy()
    there[np.arange(len(z)), rng.choice(still, len(z))] = rng.standard_normal(len(z))
    fall = at_rows(energy, z)[0] - at_rows(energy, there)[0]
    passes = fall > -rng.exponential(size=len(z))
    return np.where(passes[:, None], there, z), np.where(passes, fall, 0)
