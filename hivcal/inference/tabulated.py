"""Log densities that each depend on two terms, a value and its spread, as a quick function with its gradient."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hivcal.inference.columns import SmoothFunction

VALUE_NODES, VALUE_REACH = 64, 8.0  # the reach is in sds of the typical values, either way
SPREAD_NODES, SPREAD_REACH = 24, 4.0
DEEPEST = 1e12  # below its peak, which stands for an impossible value


class TabulatedDensities:
    """Their sum, by bilinear interpolation near `typical`. All values are linked.

    `log_densities` goes from values to densities, both by point and term. Each of `terms` has its spread in the term
    at the same place of `spreads`. One whose spread is fixed names itself there.
    """

    def __init__(
        self,
        log_densities: Callable[[np.ndarray], np.ndarray],
        terms: np.ndarray,
        spreads: np.ndarray,
        typical: np.ndarray,
    ) -> None:
        typical = np.nan_to_num(typical).astype(float)
        is_spread = ~np.isin(np.arange(typical.shape[1]), terms)
        reach = np.where(is_spread, SPREAD_REACH, VALUE_REACH) * (typical.std(axis=0) + 1e-6)
        last_node = np.where(is_spread, SPREAD_NODES, VALUE_NODES) - 1
        first, spacing = typical.mean(axis=0) - reach, 2 * reach / last_node
        of_value, of_spread = np.indices((VALUE_NODES, SPREAD_NODES)).reshape(2, -1, 1)
        table = log_densities(first + spacing * np.where(is_spread, of_spread, of_value))[:, terms].T.clip(min=-1e300)
        self._table = (table - table.max(axis=1, keepdims=True)).clip(min=-DEEPEST).astype(np.float32).ravel()
        self._starts = (np.arange(len(terms)) * VALUE_NODES * SPREAD_NODES)[:, None]
        self._first, self._per_spacing, self._last_cell = (
            column.astype(np.float32)[:, None] for column in (first, 1 / spacing, last_node - 1)
        )
        self._terms, self._spreads, self._is_learned = terms, spreads, (spreads != terms)[:, None]
        self._learned = np.unique(spreads[spreads != terms])
        self._has_spread = (self._learned[:, None] == spreads).astype(np.float32)

    def __call__(self, linked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place = (linked - self._first) * self._per_spacing
        cell = np.fmin(np.fmax(np.floor(place), 0), self._last_cell)  # beyond the table, its edge's slope goes on
        within, index = place - cell, cell.astype(np.intp)
        along, across = within[self._terms], within[self._spreads]
        corner = self._starts + index[self._terms] * SPREAD_NODES + index[self._spreads] * self._is_learned
        here, wider, higher, both = (self._table[step:].take(corner) for step in (0, 1, SPREAD_NODES, SPREAD_NODES + 1))
        twist = (both - higher) - (wider - here)
        by_value, by_spread = higher - here + twist * across, wider - here + twist * along
        gradients = np.zeros_like(linked)
        gradients[self._terms], gradients[self._learned] = by_value, self._has_spread @ by_spread
        return (here + (higher - here) * along + by_spread * across).sum(axis=0), gradients * self._per_spacing


class SmoothSum:
    def __init__(self, *parts: SmoothFunction) -> None:
        self._parts = parts

    def __call__(self, linked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = zip(*(part(linked) for part in self._parts), strict=True)
        return np.sum(values, axis=0), np.sum(gradients, axis=0)
