"""A quick copy of a slow, smooth function of a standard normal coordinate."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, polynomial

REACH = 6.0  # a sampler seldom goes further, and the function itself serves there
PIECES, DEGREE = 48, 7  # with which the betas and gammas of real studies meet the tolerance
TOLERANCE = 1e-11
WIDTH = 2 * REACH / PIECES


class Tabulated:
    """A polynomial on each short piece. Where that isn't within the tolerance, the function itself is called."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._function = function
        nodes = (chebyshev.chebpts1(DEGREE + 1) + 1) / 2
        edges = np.linspace(-REACH, REACH, PIECES + 1)
        with np.errstate(all="ignore"):
            at_nodes = function(edges[:-1] + WIDTH * nodes[:, None])
            at_edges = function(edges)  # where such a polynomial errs most
            powers = np.linalg.solve(polynomial.polyvander(nodes, DEGREE), at_nodes)
            errors = np.maximum(abs(powers[0] - at_edges[:-1]), abs(powers.sum(axis=0) - at_edges[1:]))
        trusted = np.where(errors < TOLERANCE, powers, np.nan)
        self._powers = np.pad(trusted, [(0, 0), (1, 1)], constant_values=np.nan)  # a piece for each far tail

    def __call__(self, z: np.ndarray) -> np.ndarray:
        place = np.fmin(np.fmax((z + REACH) / WIDTH + 1, 0), PIECES + 1)
        piece = place.astype(np.intp)
        along = place - piece
        values = self._powers[-1].take(piece)
        for power in self._powers[-2::-1]:
            values *= along
            values += power.take(piece)
        if (is_missing := np.isnan(values)).any():
            with np.errstate(divide="ignore"):
                values[is_missing] = self._function(z[is_missing])
        return values
