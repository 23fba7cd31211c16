"""Divides the space into modes, at switches and wherever the particles leave a gap."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hivcal.inference.gaussian import Gaussian
from hivcal.inference.particles import distinct_rows

MOST_MODES = 8
FEWEST_IN_A_MODE = 24  # distinct particles
WINDOWS = (12, 48, 144)  # the numbers of neighbours over which a density is measured
LEAST_DEPTH = 2.5  # the lower peak's density over the valley's
CHANCE_DEPTH = 9.5  # the log of a depth that chance doesn't reach, times the root of the window
OBLIQUE_DIRECTIONS = 2  # of each kind


@dataclass(frozen=True)
class Split:
    """It takes from the mode `parent` the points whose measure is over `threshold`.

    The measure is a position along `direction`, or else the log of the distance from a Gaussian.
    """

    direction: np.ndarray | Gaussian
    threshold: float = 0.0
    parent: int = 0

    def measure(self, z: np.ndarray) -> np.ndarray:
        if isinstance(self.direction, Gaussian):
            return np.log(np.linalg.norm(self.direction.whiten(z), axis=1) + 1e-300)
        return z @ self.direction


@dataclass(frozen=True)
class Modes:
    splits: tuple[Split, ...] = ()

    def __len__(self) -> int:
        return len(self.splits) + 1

    @property
    def dividing_axes(self) -> tuple[int, ...]:
        """Those that divide two modes all by themselves, as a switch does."""
        lines = [split.direction for split in self.splits if isinstance(split.direction, np.ndarray)]
        return tuple(int(line.argmax()) for line in lines if np.count_nonzero(line) == 1)

    def of(self, z: np.ndarray) -> np.ndarray:
        """The mode of each point."""
        labels = np.zeros(len(z), int)
        for mode, split in enumerate(self.splits, 1):
            labels[(labels == split.parent) & (split.measure(z) > split.threshold)] = mode
        return labels

    def offsets(self, z: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Quantities of these points, less their mean in each mode."""
        labels, offsets = self.of(z), columns.copy()
        for mode in np.unique(labels):
            offsets[labels == mode] -= columns[labels == mode].mean(axis=0)
        return offsets

    def standardised(self, z: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Quantities of these points, with a mean of 0 and an sd of 1 in each mode."""
        labels, scores = self.of(z), self.offsets(z, columns)
        for mode in np.unique(labels):
            sd = np.sqrt(np.mean(scores[labels == mode] ** 2, axis=0))
            scores[labels == mode] /= np.where(sd > 1e-12, sd, np.inf)
        return scores


def find_modes(z: np.ndarray, switches: np.ndarray, optima: Sequence[Gaussian] = ()) -> Modes:
    """`optima` are places where a mode is suspected. They let it be told from a wider one that surrounds it."""
    z, modes, mode = z[distinct_rows(z)], Modes(), 0
    while mode < len(modes) < MOST_MODES:
        inside = z[modes.of(z) == mode]
        split = _at_a_switch(inside, switches) or _at_a_gap(inside, optima)
        if split:
            modes = Modes((*modes.splits, Split(split.direction, split.threshold, mode)))
        else:
            mode += 1
    return modes


def _at_a_switch(z: np.ndarray, switches: np.ndarray) -> Split | None:
    for axis in np.flatnonzero(np.isfinite(switches)):
        above = np.count_nonzero(z[:, axis] > switches[axis])
        if min(above, len(z) - above) >= FEWEST_IN_A_MODE:
            return Split(np.eye(z.shape[1])[axis], float(switches[axis]))
    return None


def _at_a_gap(z: np.ndarray, optima: Sequence[Gaussian]) -> Split | None:
    if len(z) < 2 * FEWEST_IN_A_MODE:
        return None
    oblique = [*map(Split, _oblique_directions(z)), *map(Split, optima)]
    measures = np.vstack([z.T, *(split.measure(z) for split in oblique)])
    depths, thresholds = _deepest_valleys(np.sort(measures, axis=1))
    best = int(np.argmax(depths))
    if depths[best] < 1:
        return None
    direction = np.eye(z.shape[1])[best] if best < z.shape[1] else oblique[best - z.shape[1]].direction
    return Split(direction, float(thresholds[best]))


def _oblique_directions(z: np.ndarray) -> Iterator[np.ndarray]:
    """The principal axes, and those of extreme kurtosis, which part clusters that overlap along every axis."""
    sd = z.std(axis=0) + 1e-300
    scores = (z - z.mean(axis=0)) / sd
    scatter = Gaussian.with_covariance(np.zeros(len(sd)), scores.T @ scores / len(z))
    white = scatter.whiten(scores)
    _, by_kurtosis = np.linalg.eigh((white.T * np.sum(white**2, axis=1)) @ white)
    by_kurtosis = (scatter.axes / scatter.sds) @ by_kurtosis
    for axes in scatter.axes[:, ::-1], by_kurtosis, by_kurtosis[:, ::-1]:
        yield from axes[:, :OBLIQUE_DIRECTIONS].T / sd


def _deepest_valleys(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of sorted values: its deepest valley, as a multiple of the least that counts, and where."""
    rows, count = np.arange(len(ordered)), ordered.shape[1]
    depths, places = np.zeros(len(ordered)), np.zeros(len(ordered))
    for window in WINDOWS:
        margin = max(FEWEST_IN_A_MODE - window // 2, window // 2)
        starts = np.arange(margin, count - window - margin, window // 6)
        if not len(starts):
            continue
        widths = ordered[:, window:] - ordered[:, :-window] + 1e-300
        densest_below = np.minimum.accumulate(widths, axis=1)[:, starts]
        densest_above = np.minimum.accumulate(widths[:, ::-1], axis=1)[:, ::-1][:, starts]
        depth = np.log(widths[:, starts]) - np.log(np.maximum(densest_below, densest_above))
        depth /= max(math.log(LEAST_DEPTH), CHANCE_DEPTH / math.sqrt(window))
        deepest = depth.argmax(axis=1)
        for row in rows[(depth[rows, deepest] > depths) & (depth[rows, deepest] >= 1)]:
            valley = ordered[row, starts[deepest[row]] :][: window + 1]
            widest = np.argmax(np.diff(valley))
            depths[row], places[row] = depth[row, deepest[row]], valley[widest : widest + 2].mean()
    return depths, places
