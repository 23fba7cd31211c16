"""The splits of a budget that the floors and ceilings allow, and the plain ones among them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

SAME_SPLIT = 0.05  # two splits are one if no programme differs by this share of its scale


@dataclass(frozen=True)
class Bounds:
    """By programme, in money a year. Its `scale` is about how much it takes for its returns to fall off."""

    least: np.ndarray
    most: np.ndarray
    scale: np.ndarray

    @property
    def free(self) -> np.ndarray:
        return np.flatnonzero(self.least < self.most)

    def within(self, total: float) -> Bounds:
        """No programme can have more than the others' floors leave."""
        spare = max(total - self.least.sum(), 0.0)
        return Bounds(self.least, np.minimum(self.most, self.least + spare), np.minimum(self.scale, total or 1.0))

    def holding(self, programme: int, spending: float) -> Bounds:
        least, most = self.least.copy(), self.most.copy()
        least[programme] = most[programme] = spending
        return Bounds(least, most, self.scale)

    def spread(self, total: float, weights: np.ndarray, start: np.ndarray | float = 0.0) -> np.ndarray:
        """`start` plus one multiple of the weights, each kept within its limits, so that they add up to `total`.

        What the programmes with a weight can't take is shared equally by the others.
        """
        start = np.broadcast_to(start, weights.shape)
        most = np.minimum(self.most, self.least + total)
        has_weight = weights > 0
        # The sum is piecewise linear in the multiple, and turns where a programme meets a limit.
        turns = np.sort([0.0, *(((np.array([self.least, most]) - start)[:, has_weight]) / weights[has_weight]).flat])
        sums = np.clip(start + turns[:, None] * weights, self.least, most).sum(axis=1)
        split = np.clip(start + np.interp(total, sums, turns) * weights, self.least, most)
        if has_weight.all() or np.isclose(split.sum(), total, rtol=1e-12):
            return split
        return self.spread(total, np.ones(len(weights)), split)

    def proportional(self, total: float, today: np.ndarray) -> np.ndarray:
        """Every programme gains or loses the same share of today's spending, as far as its limits allow."""
        is_allowed = np.all((self.least <= today) & (today <= self.most))
        return today if total == today.sum() and is_allowed else self.spread(total, today)

    def starts(self, total: float, today: np.ndarray) -> list[np.ndarray]:
        """Today's shares, equal shares, and each programme with all that it may have."""
        count = len(today)
        corners = [self.spread(total, np.eye(count)[programme], self.least) for programme in self.free]
        return self.distinct([self.proportional(total, today), self.spread(total, np.ones(count)), *corners])

    def distinct(self, splits: list[np.ndarray]) -> list[np.ndarray]:
        kept: list[np.ndarray] = []
        for split in splits:
            if all(np.any(abs(split - other) > SAME_SPLIT * self.scale) for other in kept):
                kept.append(split)
        return kept
