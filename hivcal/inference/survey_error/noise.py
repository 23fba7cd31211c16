"""Each survey's own likelihood, averaged over the extra noise, which may be correlated along a series.

It is tabulated by the survey's residual and the noise's sd. No survey is taken to be normal on the link scale, so small
counts and skewed likelihoods keep their shapes.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hivcal.inference.likelihoods import log_density
from hivcal.inference.survey_error.grids import ResidualGrid
from hivcal.inference.survey_error.kernels import KERNELS, PARTS, filter_series
from hivcal.inference.survey_error.surveys import Survey, unlinked

SUBSTEPS = 3  # points of the integral for each node of the table
MARGIN = 9  # nodes by which the integral runs past the table: to twice its reach
IMPOSSIBLE = -1e9  # stands for minus infinity, which can't be interpolated
UNDERFLOW = 1e-280
LEAST_SD = 1e-12
HEADROOM = 0.25  # by which a parabola may rise above the likelihood's own peak
MOST_NUMBERS = 20_000_000  # in a group's tables, or 160 MB. A group of over about 800 surveys has fewer rungs
LEAST_RUNGS, MOST_RUNGS = 8, 64


@dataclass(frozen=True)
class Residuals:
    """The model less each survey, on the link scale: by set and survey."""

    values: np.ndarray
    places: np.ndarray  # the node of the grid below each


@dataclass(frozen=True)
class Series:
    """Some series of surveys, laid end to end as `filter_series` steps through them."""

    starts: np.ndarray
    rows: np.ndarray
    own_sds: np.ndarray
    correlations: np.ndarray

    @classmethod
    def of(cls, surveys: Sequence[Survey], members: Sequence[np.ndarray], correlation_years: float) -> Series:
        """Each of the `members` has the rows of one series, in order of year."""
        starts, rows = np.cumsum([0, *map(len, members)]), np.concatenate([np.zeros(0, np.int64), *members])
        years = np.array([surveys[row].target.year for row in rows], float)
        own_sds = np.array([surveys[row].target.extra_sd for row in rows], float)
        correlations = correlation_after(np.diff(years, prepend=years[:1]), correlation_years)
        return cls(starts, rows, np.nan_to_num(own_sds, nan=-1), correlations)

    def __len__(self) -> int:
        return len(self.starts) - 1


def correlation_after(years: np.ndarray, correlation_years: float) -> np.ndarray:
    """Of the noise in two different surveys of one series."""
    return np.exp(-abs(years) / correlation_years) if correlation_years else np.zeros(np.shape(years))


class NoisyLikelihoods:
    """The tables are exact at `sds` and at the surveys' own, if there is room for so many rungs."""

    def __init__(self, surveys: Sequence[Survey], sds: np.ndarray, floor: float) -> None:
        self._grid = ResidualGrid(min(survey.width for survey in surveys))
        own_sds = [survey.target.extra_sd for survey in surveys if not survey.learns_its_noise]
        wanted = np.unique([0.0, *sds, *own_sds])
        room = np.clip(MOST_NUMBERS // (len(surveys) * len(self._grid.nodes) * PARTS), LEAST_RUNGS, MOST_RUNGS)
        rungs = wanted[np.linspace(0, len(wanted) - 1, min(room, len(wanted))).round().astype(int)]
        self._variances = rungs * rungs

        each_side = SUBSTEPS * (len(self._grid.nodes) // 2 + MARGIN)
        points = self._grid.at(np.arange(-each_side, each_side + 1) / SUBSTEPS)
        exact = np.array([_log_likelihood(survey, points, floor) for survey in surveys])
        self._tables = np.empty((len(rungs), len(surveys), len(self._grid.nodes), PARTS))
        for rung, blurred in enumerate(_blurred(exact, points, self._grid.nodes, rungs)):
            self._tables[rung] = _parabolas(blurred, self._grid.nodes)

    def located(self, residuals: np.ndarray) -> Residuals:
        residuals = np.ascontiguousarray(residuals, float)
        return Residuals(residuals, self._grid.node_below(residuals))

    def parabolas(self, residuals: Residuals, sets: np.ndarray, extra_sds: np.ndarray, series: Series) -> np.ndarray:
        """By case, series and part. Each case is one of the sets, with an extra sd."""
        found, nodes = np.empty((len(sets), len(series), PARTS)), self._grid.nodes
        KERNELS.call(
            filter_series,
            *(len(sets), np.ascontiguousarray(sets), extra_sds),
            *(residuals.values.shape[1], residuals.values, residuals.places),
            *(len(series), series.starts, series.rows, series.own_sds, series.correlations),
            *(len(self._variances), self._variances, len(nodes), nodes, self._tables),
            found,
        )
        return found


def _parabolas(tables: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """By survey, residual and part.

    Where a likelihood flattens out, its own curvature would let the parabola climb without limit.
    """
    slope = np.gradient(tables, nodes, axis=1)
    precision = -np.gradient(slope, nodes, axis=1)
    room = tables.max(axis=1, keepdims=True) - tables + HEADROOM
    return np.stack([tables, slope, np.maximum(precision, slope**2 / (2 * room))], axis=2)


def _log_likelihood(survey: Survey, residuals: np.ndarray, floor: float) -> np.ndarray:
    density = log_density(survey.target, floor)
    assert density is not None
    return np.fmax(density(unlinked(survey.centre + residuals, survey.is_proportion)), IMPOSSIBLE)


def _blurred(exact: np.ndarray, points: np.ndarray, nodes: np.ndarray, sds: np.ndarray) -> Iterator[np.ndarray]:
    """For each sd, at the nodes: each row of `exact`, a log-likelihood at the points, convolved with the noise."""
    peaks = exact.max(axis=1, keepdims=True)
    likelihoods = np.exp((exact - peaks).clip(min=-700))
    for sd in sds:
        log_kernel = np.log(np.gradient(points)) - ((points - nodes[:, None]) / max(sd, LEAST_SD)) ** 2 / 2
        kernel = np.exp(log_kernel.clip(min=-700))
        totals = kernel.sum(axis=1)  # so that noise too small for the grid changes nothing
        means = likelihoods @ kernel.T / totals
        blurred = np.log(means.clip(min=UNDERFLOW)) + peaks
        # So far out in the tail, the integral is all but its largest term.
        for survey, is_lost in enumerate(means < UNDERFLOW):
            terms = log_kernel[is_lost, ::SUBSTEPS] + exact[survey, ::SUBSTEPS]
            blurred[survey, is_lost] = terms.max(axis=1) - np.log(totals[is_lost])
        yield blurred
