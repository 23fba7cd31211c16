"""A quick, smooth likeness of the likelihood, with its gradient, to shape a sampler's proposals.

Each survey is taken as normal on the link scale. A group then splits into two mixtures over an sd: one of the sites'
mean residuals, and one of what is left of each survey's. Correlated residuals are first turned into independent ones.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg, sparse

from hivcal.inference.columns import ColumnKernels
from hivcal.inference.survey_error.group import ErrorGroup
from hivcal.inference.survey_error.noise import Series, correlation_after
from hivcal.lanes import Constants, Table, exp, kernel, log, maximum

MOST_TYPICAL = 64
LEAST_PRECISION = 1e-3
LEAST_LOG_SHARE = -50.0  # smaller shares would be subnormal numbers, which are slow


@kernel
def to_shares(m: Constants, nodes: int, vectors: int, logs: Table, log_weights: Table, log_totals: Table) -> None:
    """Turns each column of log densities into the nodes' shares, and adds the log of its total to `log_totals`."""
    for vector in range(vectors):
        largest, total = -1e30, 0.0
        for node in range(nodes):
            largest = maximum(logs[node * vectors + vector] + log_weights[node], largest)
        for node in range(nodes):
            i = node * vectors + vector
            logs[i] = exp(maximum(logs[i] + log_weights[node] - largest, LEAST_LOG_SHARE))
            total += logs[i]
        for node in range(nodes):
            logs[node * vectors + vector] *= 1.0 / total
        log_totals[vector] += largest + log(total)


KERNELS = ColumnKernels({to_shares: "nen"})


@dataclass(frozen=True)
class Mixture:
    """Independent normal residuals whose variances share one unknown part."""

    precisions: np.ndarray  # by sd and residual
    log_weights: np.ndarray  # by sd

    @classmethod
    def of(cls, variances: np.ndarray, log_prior: np.ndarray) -> Mixture:
        log_weights = log_prior - np.log(variances).sum(axis=1) / 2
        return cls((1 / variances).astype(np.float32), log_weights.astype(np.float32))

    def add_to(self, log_densities: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """Returns the gradients by the residuals."""
        shares = (-0.5 * self.precisions) @ (residuals * residuals)
        KERNELS.call(to_shares, shares, self.log_weights, log_densities)
        gradients = -self.precisions.T @ shares
        gradients *= residuals
        return gradients


class GroupLikeness:
    def __init__(self, group: ErrorGroup, typical: np.ndarray) -> None:
        node, centres, sampling = _normal_fit(group, typical[:, group.columns] - group.centres)
        own_sds = np.array([survey.target.extra_sd for survey in group.surveys])
        variances = sampling + np.where(np.isnan(own_sds), group.extra.sds[:, None], own_sds) ** 2
        is_at = np.zeros((len(group.surveys), len(group.sites)))
        is_at[np.arange(len(group.site_of)), group.site_of] = 1
        self._turn = None
        if group.prior.correlation_years:
            turn, learned = _to_independent(group, sampling, own_sds)
            variances, is_at = 1 + group.extra.sds[:, None] ** 2 * learned, turn @ is_at
            self._turn = turn.astype(np.float32)
        site_precisions = (1 / variances) @ is_at**2
        site_means = is_at.T / variances[node] / site_precisions[node, :, None]

        self.columns, self._centres = group.columns, centres.astype(np.float32)[:, None]
        self._is_at, self._site_means = is_at.astype(np.float32), site_means.astype(np.float32)
        # Each site's mean uses up one of its surveys' degrees of freedom.
        self._within = Mixture.of(variances, group.extra.log_prior - np.log(site_precisions).sum(axis=1) / 2)
        self._between = Mixture.of(1 / site_precisions[node] + group.site.sds[:, None] ** 2, group.site.log_prior)

    def add_to(self, log_densities: np.ndarray, linked: np.ndarray) -> np.ndarray:
        """Returns the gradients by the group's own terms."""
        residuals = linked[self.columns]
        residuals -= self._centres
        if self._turn is None:
            return self._add_independent(log_densities, residuals)
        return np.asarray(self._turn.T @ self._add_independent(log_densities, self._turn @ residuals))

    def _add_independent(self, log_densities: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        if not len(self._site_means):
            return self._within.add_to(log_densities, residuals)
        means = self._site_means @ residuals
        residuals -= self._is_at @ means
        gradients = self._within.add_to(log_densities, residuals)
        gradients += self._site_means.T @ (self._between.add_to(log_densities, means) - self._is_at.T @ gradients)
        return gradients


def likenesses_of(groups: Iterable[ErrorGroup], typical: np.ndarray) -> list[GroupLikeness]:
    """`typical` are linked values, near which they should be closest."""
    typical = np.nan_to_num(typical[:: max(len(typical) // MOST_TYPICAL, 1)]).astype(float)
    return [GroupLikeness(group, typical) for group in groups]


class Part(Protocol):
    columns: np.ndarray

    def add_to(self, log_densities: np.ndarray, linked: np.ndarray) -> np.ndarray: ...


class Likeness:
    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = parts

    def __call__(self, linked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_densities, gradients = np.zeros(linked.shape[1], np.float32), np.zeros_like(linked)
        for part in self._parts:
            gradients[part.columns] = part.add_to(log_densities, linked)
        return log_densities, gradients


def _to_independent(
    group: ErrorGroup, sampling: np.ndarray, own_sds: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """A matrix that makes the residuals independent, and then each one's variance is 1 + extra sd² times its number."""
    turns, numbers = [], []
    for rows in group.members:
        years = np.array([group.surveys[row].target.year for row in rows])
        correlations = correlation_after(years - years[:, None], group.prior.correlation_years)
        own, is_learned = np.nan_to_num(own_sds[rows]), np.isnan(own_sds[rows])
        fixed = np.diag(sampling[rows]) + correlations * np.outer(own, own)
        learned, vectors = linalg.eigh(correlations * np.outer(is_learned, is_learned), fixed)
        turns.append(vectors.T)
        numbers.append(learned.clip(min=0))
    return sparse.csr_array(sparse.block_diag(turns)), np.concatenate(numbers)


def _normal_fit(group: ErrorGroup, residuals: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """The likeliest node of the extra sd, and the centres and sampling variances that match the tables there."""
    node = int(np.median(group.by_extra_sd(residuals).argmax(axis=1)))
    own_sds = np.array([survey.target.extra_sd for survey in group.surveys])
    noise = np.where(np.isnan(own_sds), group.extra.sds[node], own_sds) ** 2
    middle = np.median(group.about_offsets(residuals)[0].values, axis=0)
    reach = np.sqrt(group.widths**2 + noise)
    around = group.noisy.located(middle + reach * np.array([[-1], [0], [1]]))
    each_alone = Series.of(group.surveys, list(np.arange(len(group.surveys))[:, None]), correlation_years=0)
    below, here, above = group.noisy.parabolas(around, np.arange(3), group.extra.sds[[node] * 3], each_alone)[..., 0]
    precision = np.maximum(2 * here - below - above, LEAST_PRECISION) / reach**2
    sampling = (1 / precision - noise).clip(group.widths**2 / 4, group.widths**2 * 4 + noise)
    slope = ((above - below) / (2 * reach)).clip(-10 / reach, 10 / reach)
    is_near = abs(middle) < 5 * reach  # further out, the estimate itself is the better guide
    return node, group.centres + np.where(is_near, middle + slope * (sampling + noise), 0), sampling
