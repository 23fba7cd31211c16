"""IMIS's optional first stage: climb from distant heavy points, and put a Gaussian on each optimum."""

import numpy as np
from scipy.optimize import minimize

from hivcal.inference.control import Evaluator
from hivcal.inference.gaussian import Gaussian
from hivcal.inference.geometry.transform import PROBITS, Transform, TransformedGaussian

MOST_ITERATIONS = 100
REACH = 7.0  # prior standard deviations
GRADIENT_STEP, CURVATURE_STEP = 1e-5, 1e-3
MISS_PENALTY = 1000.0  # makes a constraint a steep slope, which an optimiser can follow
CLIFF = 1e30  # the cost where a simulation fails or the likelihood is 0


def find_modes(evaluator: Evaluator, z: np.ndarray, log_weights: np.ndarray, count: int) -> list[TransformedGaussian]:
    """After each climb, the share 1 / `count` of the draws nearest its optimum are ruled out as starts."""
    modes: list[TransformedGaussian] = []
    candidates = np.flatnonzero(np.isfinite(log_weights))
    share = len(candidates) // count
    while len(modes) < count and len(candidates):
        heaviest = np.argmax(log_weights[candidates])
        modes.append(_mode_above(evaluator, z[candidates[heaviest]]))
        candidates = np.delete(candidates, heaviest)
        distances = np.linalg.norm(modes[-1].whiten(z[candidates]), axis=1)
        candidates = candidates[np.argsort(distances, kind="stable")[share:]]
    return modes


def _mode_above(evaluator: Evaluator, start: np.ndarray) -> TransformedGaussian:
    """Probits bend a narrow peak in bounded parameters, so the climb is finished in a transform that suits it."""
    found = _climb(evaluator, PROBITS, start)
    transform = Transform.for_axes(evaluator.problem.log_offsets, np.sum((found.axes / found.sds) ** 2, axis=1))
    return (
        TransformedGaussian(_climb(evaluator, transform, found.mean), transform)
        if len(transform.logged)
        else TransformedGaussian(found)
    )


def _climb(evaluator: Evaluator, transform: Transform, start: np.ndarray) -> Gaussian:
    unit = np.eye(len(start))
    low, high = transform.of(np.outer([-REACH, REACH], np.ones(len(start)))) + np.array([[2], [-2]]) * CURVATURE_STEP

    def cost(x: np.ndarray) -> np.ndarray:
        found = evaluator.evaluate(transform.probits(x))
        return np.minimum(MISS_PENALTY * found.miss**2 - found.log_likelihood - transform.log_prior(x), CLIFF)

    def cost_and_gradient(z: np.ndarray) -> tuple[float, np.ndarray]:
        costs = cost(np.vstack([z, z + GRADIENT_STEP * unit, z - GRADIENT_STEP * unit]))
        ahead, behind = costs[1:].reshape(2, -1)
        return costs[0], (ahead - behind) / (2 * GRADIENT_STEP)

    options = {"maxiter": MOST_ITERATIONS, "maxfun": 3 * MOST_ITERATIONS}
    bounds, start = list(zip(low, high, strict=True)), transform.of(start).clip(low, high)
    optimum = minimize(cost_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    gradients = [[cost_and_gradient(optimum + sign * CURVATURE_STEP * axis)[1] for axis in unit] for sign in (1, -1)]
    hessian = (np.array(gradients[0]) - gradients[1]) / (2 * CURVATURE_STEP)
    return Gaussian.with_precision(optimum, (hessian + hessian.T) / 2)
