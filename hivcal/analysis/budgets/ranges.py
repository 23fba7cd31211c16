"""How far each programme's spending may move from the best split, and still keep nearly all of the gain.

The other programmes make up the difference where a local model, with a parabola for each, says that it does least
harm. The loss is then simulated, on a few sets whose slopes are corrected to those of them all.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from hivcal.analysis.budgets.lockstep import Outcome, in_lockstep, under_each
from hivcal.analysis.budgets.search import AT_A_LIMIT, Search
from hivcal.analysis.budgets.splits import Bounds

KEPT = 0.99  # of the gain
PROBE = 0.1  # of a programme's scale: how far apart the parabolas' points are
TRIAL_SETS = 24
MOST_TRIALS, NEAR_ENOUGH = 5, 0.1  # a loss within this share of that allowed is close enough to interpolate
LEAST_CURVATURE = 1e-3  # in a programme's scale, as a share of the usual slope


def ranges_of(search: Search, best: np.ndarray, gain: float, sets: np.ndarray) -> np.ndarray:
    """The least and the most, by programme."""
    bounds, ranges = search.bounds, np.column_stack([best, best])
    if len(bounds.free) < 2 or gain <= 0:
        return ranges
    local = _Parabolas.around(search, best, sets)
    ends = []
    for programme in bounds.free:
        others = np.arange(len(best)) != programme
        lowest = max(bounds.least[programme], search.total - bounds.most[others].sum())
        ends += [partial(local.end, programme, limit, (1 - KEPT) * gain) for limit in (lowest, bounds.most[programme])]
    ranges[bounds.free] = np.reshape(in_lockstep(search.outcome, ends), (-1, 2))
    return ranges


@dataclass(frozen=True)
class _Parabolas:
    search: Search
    sets: np.ndarray  # the few on which losses are simulated
    best: np.ndarray
    value: float  # theirs, at the best split
    slopes: np.ndarray
    bias: np.ndarray  # of their slopes
    curvatures: np.ndarray

    @classmethod
    def around(cls, search: Search, best: np.ndarray, sets: np.ndarray) -> _Parabolas:
        free, scale = search.bounds.free, search.bounds.scale
        up = PROBE * scale[free]
        other = np.where(best[free] >= up, -up, 2 * up)  # no spending is below 0
        moves = [step * np.eye(len(best))[one] for steps in (up, other) for one, step in zip(free, steps, strict=True)]
        values = under_each(search.outcome, [best, *(best + moves)], sets)

        def parabolas(means: np.ndarray) -> np.ndarray:
            chord, other_chord = (means[1:].reshape(2, -1) - means[0]) / [up, other]
            bends = 2 * (chord - other_chord) / (up - other)
            return np.array([chord - bends * up / 2, bends]) @ np.eye(len(best))[free]

        of_the_few = values[:, :TRIAL_SETS].mean(axis=1)
        slopes, bends = parabolas(values.mean(axis=1))
        curvatures = np.maximum(bends, LEAST_CURVATURE * (abs(slopes[free]).mean() or 1.0) / scale)
        bias, slopes = parabolas(of_the_few)[0] - slopes, _as_at_an_optimum(slopes, best, search.bounds)
        return cls(search, sets[:TRIAL_SETS], best, of_the_few[0], slopes, bias, curvatures)

    def rebalanced(self, programme: int, spending: float) -> np.ndarray:
        """Where the other parabolas all have one slope, or are at their limits."""
        bounds = self.search.bounds.holding(programme, spending)
        return bounds.spread(self.search.total, 1 / self.curvatures, self.best - self.slopes / self.curvatures)

    def end(self, programme: int, limit: float, allowed: float, outcome: Outcome) -> float:
        """The spending, on the way to `limit`, at which the mean outcome is worse by `allowed`."""
        start = self.best[programme]
        if np.isclose(start, limit):
            return limit

        def split_at(share: float) -> np.ndarray:
            return self.rebalanced(programme, start + share * (limit - start))

        shares = np.geomspace(1e-5, 1, 40)
        moves = np.array([split_at(share) for share in shares]) - self.best
        expected = moves @ self.slopes + moves**2 @ self.curvatures / 2
        share = max(shares[expected <= allowed], default=shares[0])

        inside, outside = (0.0, 0.0), None  # each a share of the way, and its loss
        for _ in range(MOST_TRIALS):
            split = split_at(share)
            loss = under_each(outcome, [split], self.sets).mean() - self.value - self.bias @ (split - self.best)
            if loss <= allowed and share == 1:
                return limit
            inside, outside = ((share, loss), outside) if loss <= allowed else (inside, (share, loss))
            share = _next_share(inside, outside, allowed)
            if abs(loss / allowed - 1) < NEAR_ENOUGH:
                return start + share * (limit - start)
        return start + inside[0] * (limit - start)


def _next_share(inside: tuple[float, float], outside: tuple[float, float] | None, allowed: float) -> float:
    """Near an optimum the loss grows as the square of the distance, so its root is interpolated."""
    near, near_root, wanted = inside[0], np.sqrt(max(inside[1], 0.0)), np.sqrt(allowed)
    if outside is None:
        return min(near * wanted / max(near_root, wanted / 4), 1.0)
    far, far_root = outside[0], np.sqrt(outside[1])
    return near + (far - near) * (wanted - near_root) / (far_root - near_root)


def _as_at_an_optimum(slopes: np.ndarray, best: np.ndarray, bounds: Bounds) -> np.ndarray:
    """Equal within the limits. A parabola misjudges a corner, as where everyone diagnosed is on ART."""
    is_at_floor = best <= bounds.least + AT_A_LIMIT * bounds.scale
    is_inside = ~is_at_floor & (best < bounds.most - AT_A_LIMIT * bounds.scale)
    if not is_inside.any():
        return slopes
    common = np.median(slopes[is_inside])
    at_a_limit = np.where(is_at_floor, np.maximum(slopes, common), np.minimum(slopes, common))
    return np.where(is_inside, common, at_a_limit)
