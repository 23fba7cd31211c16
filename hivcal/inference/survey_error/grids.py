"""The grids that survey error is integrated over. Each is even in asinh(x / scale): fine near 0, and long."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hivcal.inference.weights import log_sum

LARGEST_SD, PRIOR_MEANS = 4.0, 12  # an sd's grid ends at the larger of that sd and so many of its prior's means
WIDEST_STEP, MOST_NODES = 0.35, 48
LEAST_SD_SCALE = 0.01
REACH, RESIDUAL_STEP, WIDEST_RESIDUAL_SCALE = 20.0, 0.08, 0.05
FIRST_NODES = 6  # at least
NEGLIGIBLE = 10.0  # a fall in a log density, to under 1 part in 20,000


@dataclass(frozen=True)
class SdGrid:
    """An exponential prior, as nodes of the midpoint rule."""

    sds: np.ndarray
    log_prior: np.ndarray
    scale: float = 0.0
    step: float = 0.0

    @classmethod
    def unused(cls) -> SdGrid:
        return cls(np.zeros(1), np.zeros(1))

    @classmethod
    def of(cls, mean: float, least_width: float, observations: int, fineness: int) -> SdGrid:
        """Steps are two posterior sds of log(sd), at which the midpoint rule is right to about 1%."""
        scale = min(max(least_width, LEAST_SD_SCALE), mean)
        end = math.asinh(max(LARGEST_SD, PRIOR_MEANS * mean) / scale)
        wanted_step = min(2 / math.sqrt(2 * observations), WIDEST_STEP)
        count = min(math.ceil(end / wanted_step), MOST_NODES) * fineness
        places = (np.arange(count) + 0.5) * end / count
        sds = scale * np.sinh(places)
        log_prior = np.log(np.cosh(places)) - sds / mean
        return cls(sds, log_prior - log_sum(log_prior), scale, end / count)

    def anywhere_near(self, nodes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """An sd from within each of those nodes' cells."""
        return self.scale * np.sinh((nodes + rng.random(len(nodes))) * self.step)


class ResidualGrid:
    """Distances from a survey's estimate, on the link scale. Anything beyond `REACH` counts as that far."""

    def __init__(self, least_width: float) -> None:
        self._scale = min(least_width, WIDEST_RESIDUAL_SCALE)
        self._each_side = math.ceil(math.asinh(REACH / self._scale) / RESIDUAL_STEP)
        self.nodes = self.at(np.arange(-self._each_side, self._each_side + 1))

    def at(self, steps: np.ndarray) -> np.ndarray:
        return self._scale * np.sinh(steps * RESIDUAL_STEP)

    def node_below(self, residuals: np.ndarray) -> np.ndarray:
        """A first guess, which is right to within one node. A logarithm is several times as quick as `arcsinh`."""
        distances = np.minimum(abs(residuals), REACH) / self._scale
        steps = np.log(distances + np.sqrt(distances * distances + 1)) / RESIDUAL_STEP
        return np.minimum((np.copysign(steps, residuals) + self._each_side).astype(np.int64), len(self.nodes) - 2)


def where_it_matters(log_density: Callable[[np.ndarray, np.ndarray], np.ndarray], sets: int, nodes: int) -> np.ndarray:
    """A log density by set and node, given as a function of pairs of them, with minus infinity where it is negligible.

    More surveys need a finer grid, but leave less of it likely. So a few nodes are tried first, and the gaps are then
    halved only beside a peak, or a node near the highest. The work for each survey then hardly grows with their number.
    """
    found = np.full((sets, nodes), np.nan)
    stride = 2 ** max(int(math.log2(nodes / FIRST_NODES)), 0)
    is_wanted = np.zeros((sets, nodes), bool)
    is_wanted[:, ::stride] = True
    while True:
        found[is_wanted] = log_density(*np.nonzero(is_wanted))
        if stride == 1:
            return np.where(np.isnan(found), -np.inf, found)
        known = np.full((sets, len(range(0, nodes, stride)) + 2), -np.inf)
        known[:, 1:-1] = found[:, ::stride]
        is_likely = known > np.fmax.reduce(known, axis=1, keepdims=True) - NEGLIGIBLE
        is_likely[:, 1:-1] |= (known[:, 1:-1] >= known[:, :-2]) & (known[:, 1:-1] >= known[:, 2:])
        is_wanted[:] = False
        between = is_wanted[:, stride // 2 :: stride]
        between[:] = (is_likely[:, 1:-1] | is_likely[:, 2:])[:, : between.shape[1]]
        stride //= 2
