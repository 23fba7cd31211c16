"""IMIS's optional first stage: climb from distant heavy points, and put a Gaussian on each summit."""

import numpy as np
from scipy.optimize import minimize

from hivcal.inference.chart import PROBITS, Chart, Charted
from hivcal.inference.control import Meter
from hivcal.inference.gaussian import Gaussian

MOST_ITERATIONS = 100
REACH = 7.0  # prior standard deviations
SLOPE_STEP, CURVATURE_STEP = 1e-5, 1e-3
MISS_PENALTY = 1000.0  # makes a constraint a steep slope, which an optimiser can follow
CLIFF = 1e30  # the cost where a simulation fails or the likelihood is 0


def find_modes(meter: Meter, z: np.ndarray, log_weights: np.ndarray, count: int) -> list[Charted]:
    """After each climb, the share 1 / `count` of the draws nearest its summit are ruled out as starts."""
    modes: list[Charted] = []
    candidates = np.flatnonzero(np.isfinite(log_weights))
    share = len(candidates) // count
    while len(modes) < count and len(candidates):
        heaviest = np.argmax(log_weights[candidates])
        modes.append(_mode_above(meter, z[candidates[heaviest]]))
        candidates = np.delete(candidates, heaviest)
        distances = np.linalg.norm(modes[-1].whiten(z[candidates]), axis=1)
        candidates = candidates[np.argsort(distances, kind="stable")[share:]]
    return modes


def _mode_above(meter: Meter, start: np.ndarray) -> Charted:
    """Probits bend a narrow peak in bounded parameters, so the climb is finished in a chart that suits it."""
    found = _climb(meter, PROBITS, start)
    chart = Chart.for_axes(meter.problem.log_offsets, np.sum((found.axes / found.sds) ** 2, axis=1))
    return Charted(_climb(meter, chart, found.mean), chart) if len(chart.logged) else Charted(found)


def _climb(meter: Meter, chart: Chart, start: np.ndarray) -> Gaussian:
    unit = np.eye(len(start))
    low, high = chart.of(np.outer([-REACH, REACH], np.ones(len(start)))) + np.array([[2], [-2]]) * CURVATURE_STEP

    def cost(x: np.ndarray) -> np.ndarray:
        found = meter.evaluate(chart.probits(x))
        return np.minimum(MISS_PENALTY * found.miss**2 - found.log_likelihood - chart.log_prior(x), CLIFF)

    def cost_and_slope(z: np.ndarray) -> tuple[float, np.ndarray]:
        costs = cost(np.vstack([z, z + SLOPE_STEP * unit, z - SLOPE_STEP * unit]))
        ahead, behind = costs[1:].reshape(2, -1)
        return costs[0], (ahead - behind) / (2 * SLOPE_STEP)

    options = {"maxiter": MOST_ITERATIONS, "maxfun": 3 * MOST_ITERATIONS}
    bounds, start = list(zip(low, high, strict=True)), chart.of(start).clip(low, high)
    summit = minimize(cost_and_slope, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    slopes = [[cost_and_slope(summit + sign * CURVATURE_STEP * axis)[1] for axis in unit] for sign in (1, -1)]
    hessian = (np.array(slopes[0]) - slopes[1]) / (2 * CURVATURE_STEP)
    return Gaussian.with_precision(summit, (hessian + hessian.T) / 2)
