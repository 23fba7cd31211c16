"""IMIS's optional first stage: optimise from distant heavy points, and put a Gaussian on each optimum."""

import numpy as np
from scipy.optimize import minimize

from hivcal.inference.control import Evaluator
from hivcal.inference.gaussian import Gaussian
from hivcal.inference.geometry.transform import PROBITS, Transform, TransformedGaussian
from hivcal.inference.jacobian import hessian, jacobian

MOST_ITERATIONS = 100
REACH = 30.0  # prior standard deviations
GRADIENT_STEP, CURVATURE_STEP = 1e-7, 1e-5
MISS_PENALTY = 1000.0  # makes a constraint a steep slope, which an optimiser can follow
CLIFF = 1e30  # the cost where a simulation fails or the likelihood is 0


def find_modes(evaluator: Evaluator, z: np.ndarray, log_weights: np.ndarray, count: int) -> list[TransformedGaussian]:
    """After each optimisation, the share 1 / `count` of the draws nearest its optimum are ruled out as starts."""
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
    """Probits bend a narrow peak in bounded parameters, so the search is finished in a transform that suits it."""
    found = _optimised(evaluator, PROBITS, start)
    stiffness = np.sum((found.axes / found.sds) ** 2, axis=1)
    transform = Transform.for_axes(evaluator.problem.log_offsets, stiffness, found.mean[None])
    return (
        TransformedGaussian(_optimised(evaluator, transform, found.mean), transform)
        if len(transform.logged)
        else TransformedGaussian(found)
    )


def _optimised(evaluator: Evaluator, transform: Transform, start: np.ndarray) -> Gaussian:
    def cost(x: np.ndarray) -> np.ndarray:
        found = evaluator.evaluate(transform.probits(x))
        return np.minimum(MISS_PENALTY * found.miss**2 - found.log_likelihood - transform.log_prior(x), CLIFF)

    def cost_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        costs, gradients = jacobian(cost, x[None], GRADIENT_STEP)
        return costs[0], gradients[0]

    low, high = transform.of(np.outer([-REACH, REACH], np.ones(len(start))))
    high -= 3 * CURVATURE_STEP  # room for the differences, inside a bounded prior
    options = {"maxiter": MOST_ITERATIONS, "maxfun": 3 * MOST_ITERATIONS}
    bounds, start = list(zip(low, high, strict=True)), transform.of(start).clip(low, high)
    optimum = minimize(cost_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return Gaussian.with_precision(optimum, hessian(cost, optimum, CURVATURE_STEP))
