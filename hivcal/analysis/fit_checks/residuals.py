"""How far each row is from the model, on the link scale, and how such residuals would vary if the model were right."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import kl_div

from hivcal.inference.curves import correlations_along
from hivcal.inference.likelihoods import log_density
from hivcal.inference.survey_error import Survey
from hivcal.inference.survey_error.noise import correlation_after
from hivcal.inference.survey_error.surveys import linked, unlinked
from hivcal.inputs.study.error_groups import ErrorPrior
from hivcal.inputs.study.targets import Target

LEAST_ERROR = 0.005  # on the link scale, for a row that gives no precision
MOST_SETS = 200  # from which the model's own uncertainty is taken
SDS = 0.02 * np.sinh(np.linspace(0, 5.7, 24))  # from 0 to 3: the values that the noise's and the offsets' sds may take
WILD_SHARE, WILD_SD = 0.03, 2.0  # of residuals, so that a few slips don't set the scatter of the rest
FEW, FAR_MORE = 10, 20  # people expected; and times as many found, where the model's error means nothing
ADDED = 1 / 6  # to a small count
OVERLAP = 0.7  # what a difference of neighbours is worth, as it shares a row with the next


def miss_of(survey: Survey, modelled: float) -> tuple[float, float]:
    """The survey less the model on the link scale, and the error at which a normal likelihood would fall as far."""
    miss, density = survey.centre - modelled, log_density(survey.target)
    if density is None:
        return miss, survey.width
    at_estimate, at_model = density(unlinked(np.array([survey.centre, modelled]), survey.is_proportion))
    errors_away = math.sqrt(2 * np.clip(at_estimate - at_model, 0, 1e12))
    if errors_away > 1:
        return miss, abs(miss) / errors_away
    return np.sign(miss) * errors_away * survey.width, survey.width


def _miss_of_few(target: Target, modelled: float) -> tuple[float, float] | None:
    """For a small count, whose own error grows with it, so that high counts would outweigh low ones.

    The error is then the model's, and a sixth is added to the count, which centres its deviance residual on 0.
    """
    if target.likelihood == "poisson":
        counts, expected = np.array([target.estimate + ADDED]), np.array([modelled])
    elif target.likelihood == "binomial":
        counts = target.n * np.array([target.estimate, 1 - target.estimate]) + ADDED
        expected = counts.sum() * np.array([modelled, 1 - modelled])
    else:
        return None
    if expected.min() > FEW or (FAR_MORE * expected < counts).any():
        return None
    weight = target.weight or 1
    error = math.sqrt((1 / expected).sum() / weight)
    return np.sign(counts[0] - expected[0]) * math.sqrt(
        2 * weight * max(kl_div(counts, expected).sum(), 0)
    ) * error, error


def residuals_table(surveys: Sequence[Survey], values: np.ndarray) -> pd.DataFrame:
    """For each row that has an estimate, by its place in the targets. `values` are by set and row."""
    rows = {}
    for survey in surveys:
        target, modelled = survey.target, values[np.isfinite(values[:, survey.column]), survey.column]
        median = float(np.median(modelled)) if len(modelled) else math.nan
        is_exact = math.isnan(target.standard_error)
        if not (median >= 0 and target.estimate >= 0) or (is_exact and not target.estimate):
            continue
        place = float(linked(np.array(median), survey.is_proportion))
        if is_exact:
            residual, error = float(linked(np.array(target.estimate), survey.is_proportion)) - place, 0.0
        else:
            residual, error = _miss_of_few(survey.target, median) or miss_of(survey, place)
        rows[survey.column] = {
            "is_fitted": survey.is_fitted,
            "is_modelled": survey.is_modelled,
            "group": survey.group,
            "source": target.source if survey.is_modelled else "",
            "indicator": target.indicator,
            "population": target.population,
            "measure": f"{target.indicator} {target.versus} {target.partnership}",
            "subject": target.subject,
            "site": target.site if survey.site else "",
            "year": target.year,
            "is_proportion": survey.is_proportion,
            "estimate": target.estimate,
            "model": median,
            "residual": residual,
            "error": max(error, LEAST_ERROR),
            "own_sd": survey.own_sd,
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    if len(table):
        table["peak"] = table[["estimate", "model"]].max(axis=1).groupby(table.subject).transform("max")
    return table


@dataclass(frozen=True)
class Belief:
    """The logs of how likely each of `SDS` is, for the extra noise and for the sites' offsets."""

    noise: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, prior: ErrorPrior) -> Belief:
        cells = np.log(np.gradient(SDS))
        return cls(cells - SDS / prior.mean_extra_sd, cells - SDS / prior.mean_site_sd)

    @classmethod
    def in_no_error(cls) -> Belief:
        certain = np.where(SDS == 0, 0, -np.inf)
        return cls(certain, certain)


def shares(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def sd_at(logs: np.ndarray, level: float = 0.5) -> float:
    return float(SDS[np.searchsorted(np.cumsum(shares(logs)), level)])


class Pool:
    """Residuals that share their errors' sds, in order of series and year.

    A misfit inflates the sd that a fit learns, and would hide behind it. So here the noise is judged by the differences
    of neighbours in a series, and the offsets by those of one subject's sites, which no smooth misfit can inflate.
    """

    def __init__(self, rows: pd.DataFrame, values: np.ndarray, prior: Belief, correlation_years: float) -> None:
        self.rows = rows = rows.sort_values(["subject", "site", "year"], kind="stable")
        self.prior, self.residuals = prior, rows.residual.to_numpy()
        self.subjects = pd.factorize(rows.subject)[0]
        self.series = rows.groupby(["subject", "site"], sort=False).ngroup().to_numpy()
        self.has_site, self.learns = (rows.site != "").to_numpy(), rows.own_sd.isna().to_numpy()
        self.is_lone = (np.bincount(self.series)[self.series] == 1) & ~self.has_site
        self.fixed, self.learned = self._covariances(correlation_years)
        self._values = values

    @cached_property
    def belief(self) -> Belief:
        """From the residuals, whatever smooth pattern they have."""
        noise = self.noise_given(np.zeros(len(self.rows), int))
        weights = self.has_site / self.variances(sd_at(noise))
        precisions = np.bincount(self.series, weights)
        sites = np.flatnonzero(precisions)
        means = np.bincount(self.series, weights * self.residuals)[sites] / precisions[sites]
        subjects = self.subjects[np.searchsorted(self.series, sites)]
        means, worth = _centred(means, subjects)
        return Belief(noise, self.prior.offsets + _log_likelihood(means, 1 / precisions[sites], 1.0, worth))

    def variances(self, noise_sd: float) -> np.ndarray:
        return np.asarray(self.fixed.diagonal() + noise_sd**2 * self.learns)

    def noise_given(self, parts: np.ndarray) -> np.ndarray:
        """How likely each sd is, if the model may be off by its own amount in each of these parts but the 0th."""
        within = self._by_difference[parts[1:] == parts[:-1]].sum(axis=0)
        lone, parts = self.residuals[self.is_lone], parts[self.is_lone]
        centred, worth = _centred(lone, parts)
        lone, worth = np.where(parts > 0, centred, lone), np.where(parts > 0, worth, 1)
        fixed, learns = self.fixed.diagonal()[self.is_lone], self.learns[self.is_lone]
        return np.asarray(self.prior.noise + within + _log_likelihood(lone, fixed, learns, worth))

    def variance_of_the_model(self, weights: np.ndarray) -> float:
        """Of a weighted sum of the residuals. Fitted rows have pulled the model to themselves, so they have none."""
        return 0.0 if self.rows.is_fitted.iloc[0] else float(np.var(self._modelled @ weights))

    @cached_property
    def spreads_of_the_model(self) -> np.ndarray:
        return np.zeros(len(self.rows)) if self.rows.is_fitted.iloc[0] else self._modelled.std(axis=0)

    @cached_property
    def _modelled(self) -> np.ndarray:
        some = self._values[:: max(len(self._values) // MOST_SETS, 1), self.rows.index]
        return linked(np.where(np.isfinite(some), some, self.rows.model), self.rows.is_proportion.to_numpy())

    @cached_property
    def _by_difference(self) -> np.ndarray:
        """By each row but the last, and sd: the log-likelihood of the step to the next row of its series."""
        fixed, learned = (c.diagonal()[1:] + c.diagonal()[:-1] - 2 * c.diagonal(1) for c in (self.fixed, self.learned))
        worth = np.where(np.bincount(self.series)[self.series[1:]] > 2, OVERLAP, 1) * (np.diff(self.series) == 0)
        return worth[:, None] * _log_densities(np.diff(self.residuals), fixed, learned)

    def _covariances(self, correlation_years: float) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The part that is known, and the part that the square of the noise's sd multiplies."""
        errors, own = self.rows.error.to_numpy(), self.rows.own_sd.fillna(0).to_numpy()
        is_modelled, years = self.rows.is_modelled.iloc[0], self.rows.year.to_numpy()
        if not (is_modelled or correlation_years):
            return sparse.diags_array(errors**2 + own**2).tocsr(), sparse.diags_array(1.0 * self.learns).tocsr()
        fixed, learned = [], []
        for rows in np.split(np.arange(len(years)), np.flatnonzero(np.diff(self.series)) + 1):
            lasting = correlation_after(years[rows] - years[rows, None], correlation_years)
            learned.append(lasting * np.outer(self.learns[rows], self.learns[rows]))
            if is_modelled:
                widths = np.hypot(errors[rows], own[rows])
                fixed.append(correlations_along(years[rows], widths) * np.outer(widths, widths))
            else:
                fixed.append(np.diag(errors[rows] ** 2) + lasting * np.outer(own[rows], own[rows]))
        return sparse.csr_array(sparse.block_diag(fixed)), sparse.csr_array(sparse.block_diag(learned))


def _centred(values: np.ndarray, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each less its part's mean, scaled back to its own variance; and what each is then worth, from 0 to 1."""
    counts = np.bincount(parts)[parts]
    worth = 1 - 1 / counts
    return (values - np.bincount(parts, values)[parts] / counts) / np.sqrt(np.maximum(worth, 0.5)), worth


def _log_likelihood(
    values: np.ndarray, fixed: np.ndarray, learned: np.ndarray | float, worth: np.ndarray
) -> np.ndarray:
    return np.asarray(worth @ _log_densities(values, fixed, learned * np.ones(len(values))))


def _log_densities(values: np.ndarray, fixed: np.ndarray, learned: np.ndarray) -> np.ndarray:
    """By value and sd, up to a constant."""

    def normal(variances: np.ndarray) -> np.ndarray:
        return np.asarray(-(values[:, None] ** 2 / variances + np.log(variances)) / 2)

    variances = fixed[:, None] + learned[:, None] * SDS**2
    return np.asarray(np.logaddexp(normal(variances), math.log(WILD_SHARE) + normal(variances + WILD_SD**2)))
