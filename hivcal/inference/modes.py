"""IMIS's optional first stage: climb from distant heavy points, and put a Gaussian on each summit."""

import numpy as np
from scipy.optimize import minimize

from hivcal.inference.control import Meter
from hivcal.inference.gaussian import Gaussian, standard_log_density

MOST_ITERATIONS = 100
SLOPE_STEP, CURVATURE_STEP = 1e-5, 1e-3
MISS_PENALTY = 1000.0  # makes a constraint a steep slope, which an optimiser can follow
CLIFF = 1e30  # the cost where a simulation fails or the likelihood is 0


def find_modes(meter: Meter, z: np.ndarray, log_weights: np.ndarray, count: int) -> list[Gaussian]:
    """After each climb, the share 1 / `count` of the draws nearest its summit are ruled out as starts."""
    modes: list[Gaussian] = []
    candidates = np.flatnonzero(np.isfinite(log_weights))
    share = len(candidates) // count
    while len(modes) < count and len(candidates):
        heaviest = np.argmax(log_weights[candidates])
        modes.append(_climb(meter, z[candidates[heaviest]]))
        candidates = np.delete(candidates, heaviest)
        candidates = candidates[np.argsort(-modes[-1].log_density(z[candidates]), kind="stable")[share:]]
    return modes


def _climb(meter: Meter, start: np.ndarray) -> Gaussian:
    unit = np.eye(len(start))

    def cost(z: np.ndarray) -> np.ndarray:
        found = meter.evaluate(z)
        return np.minimum(MISS_PENALTY * found.miss**2 - found.log_likelihood - standard_log_density(z), CLIFF)

    def cost_and_slope(z: np.ndarray) -> tuple[float, np.ndarray]:
        costs = cost(np.vstack([z, z + SLOPE_STEP * unit, z - SLOPE_STEP * unit]))
        ahead, behind = costs[1:].reshape(2, -1)
        return costs[0], (ahead - behind) / (2 * SLOPE_STEP)

    options = {"maxiter": MOST_ITERATIONS, "maxfun": 3 * MOST_ITERATIONS}
    summit = minimize(
        cost_and_slope, start, jac=True, method="L-BFGS-B", bounds=[(-7, 7)] * len(start), options=options
    ).x
    slopes = [[cost_and_slope(summit + sign * CURVATURE_STEP * axis)[1] for axis in unit] for sign in (1, -1)]
    hessian = (np.array(slopes[0]) - slopes[1]) / (2 * CURVATURE_STEP)
    return Gaussian.with_precision(summit, (hessian + hessian.T) / 2)
