"""Another model's curve, which says about as much as its own interval, however many years it prints.

Each row keeps its own likelihood, and a Gaussian copula joins them: the source errs in the same way in nearby years.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np
from scipy.linalg import solve_triangular

from hivcal.inference.likelihoods import log_density
from hivcal.inference.survey_error.surveys import Survey, linked, unlinked

# Together these let 30 years of a curve fix its level to 0.8 of its interval, and leave its shape some room.
CORRELATION_YEARS = 30.0
INDEPENDENT_SHARE = 0.1  # of each row's variance, as published figures are rounded
PEAK_SEARCH = np.linspace(-8, 8, 161)  # in a row's widths, and then again within one step of the best


def curves_of(surveys: Sequence[Survey]) -> list[list[Survey]]:
    members: dict[tuple[str, ...], list[Survey]] = {}
    for survey in surveys:
        if survey.is_modelled:
            members.setdefault((*survey.series, survey.target.source), []).append(survey)
    return list(members.values())


def correlations_along(years: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Two rows share no more error than the narrower has.

    Otherwise the widths, which are rounded too, would be taken for the exact shape of the source's error.
    """
    shared = np.minimum.outer(widths, widths) / np.maximum.outer(widths, widths)
    correlations = (1 - INDEPENDENT_SHARE) * shared * np.exp(-abs(years - years[:, None]) / CORRELATION_YEARS)
    np.fill_diagonal(correlations, 1)
    return correlations


class Curve:
    """`values` have a row for each set. With `has_extra_noise`, a row's `extra_sd` widens its interval."""

    def __init__(self, surveys: Sequence[Survey], floor: float = -math.inf, has_extra_noise: bool = False) -> None:
        self.columns = np.array([survey.column for survey in surveys])
        self._is_proportion = surveys[0].is_proportion
        self._densities = [density for survey in surveys if (density := log_density(survey.target, floor))]
        self._peaks, self._heights = np.transpose([_peak(survey) for survey in surveys])

        widths = np.array([survey.width for survey in surveys])
        self._widths = np.hypot(widths, [survey.own_sd if has_extra_noise else 0 for survey in surveys])
        widening = self._widths / widths
        years = np.array([survey.target.year for survey in surveys])
        root = widening[:, None] * np.linalg.cholesky(correlations_along(years, self._widths))
        self._whitening = solve_triangular(root, np.eye(len(surveys)), lower=True)
        self._precision = self._whitening.T @ self._whitening
        self._smooth_precision = (self._precision / np.outer(widths, widths)).astype(np.float32)

    def log_likelihood(self, values: np.ndarray) -> np.ndarray:
        scores, is_possible = self._scores(values)
        white = np.zeros_like(scores)
        for row, score in enumerate(scores.T):  # a product of matrices would round a set by the size of its batch
            white[:, row:] += score[:, None] * self._whitening[row:, row]
        highest = self._heights.sum() + np.log(np.diag(self._whitening)).sum()
        return np.where(is_possible, highest - (white * white).sum(axis=1) / 2, -np.inf)

    def log_conditionals(self, values: np.ndarray, subsets: Sequence[Collection[int]]) -> np.ndarray:
        """By set and subset of the columns: what the log-likelihood would lose without those rows."""
        pulls, found = self._scores(values)[0] @ self._precision, np.zeros((len(values), len(subsets)))
        own = set(self.columns.tolist())
        for index, subset in enumerate(subsets):
            if not own.isdisjoint(subset):
                rows = np.flatnonzero(np.isin(self.columns, list(subset)))
                root = np.linalg.cholesky(self._precision[np.ix_(rows, rows)])
                white = solve_triangular(root, pulls[:, rows].T, lower=True)
                found[:, index] = self._heights[rows].sum() + np.log(np.diag(root)).sum() - (white**2).sum(axis=0) / 2
        return found

    def add_to(self, log_densities: np.ndarray, linked: np.ndarray) -> np.ndarray:
        """Adds a smooth likeness, as survey error's does, and returns its gradients by the curve's own terms."""
        residuals = linked[self.columns] - self._peaks.astype(np.float32)[:, None]
        gradients = -self._smooth_precision @ residuals
        log_densities += (gradients * residuals).sum(axis=0) / 2
        return gradients

    def _scores(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By set and row: how far a normal likelihood would be from its peak, in sds, if it had fallen as far."""
        own = values[:, self.columns]
        falls = self._heights - np.column_stack([f(column) for f, column in zip(self._densities, own.T, strict=True)])
        is_possible = np.isfinite(falls) & np.isfinite(own)
        sizes = np.sqrt(2 * np.where(is_possible, falls, 0).clip(min=0))
        scores = np.where(linked(own, self._is_proportion) < self._peaks, -sizes, sizes)
        return np.ascontiguousarray(scores), is_possible.all(axis=1)


def _peak(survey: Survey) -> tuple[float, float]:
    """Where its likelihood is highest on the link scale, and its log there."""
    density, peak, step = log_density(survey.target), survey.centre, survey.width
    assert density is not None
    for _ in range(3):
        places = peak + step * PEAK_SEARCH
        heights = density(unlinked(places, survey.is_proportion))
        peak, step = places[heights.argmax()], (places[1] - places[0]) / PEAK_SEARCH[-1]
    return peak, heights.max()
