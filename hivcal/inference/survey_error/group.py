"""One group of surveys: its likelihood, with its sites' offsets and both its sds integrated out."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from hivcal.inference.survey_error.grids import SdGrid, where_it_matters
from hivcal.inference.survey_error.kernels import KERNELS, LANES, integrate_offsets
from hivcal.inference.survey_error.noise import NoisyLikelihoods, Residuals, Series
from hivcal.inference.survey_error.surveys import Survey, linked
from hivcal.inputs.study.error_groups import ErrorPrior

# Each offset is integrated by Laplace's method, about its mode at these sds. For normal errors any point would do.
REFERENCE_EXTRA_SD, REFERENCE_SITE_SD = 0.1, 0.5
NEWTON_STEPS, LONGEST_NEWTON_STEP = 2, 1.0
NUMBERS_AT_ONCE = 60_000  # sets times surveys, so that they stay in the processor's cache
SETS_FOR_EACH_SUBSET = 500  # at once, as each subset has a fixed cost

# The log-likelihood by case and site sd, given each case's set and its extra sd.
Cases = Callable[[np.ndarray, np.ndarray], np.ndarray]


class ErrorGroup:
    """`surveys` are put in order of series and then of year, with the series that have a site first."""

    def __init__(self, surveys: Sequence[Survey], prior: ErrorPrior, floor: float) -> None:
        self.prior = prior
        self.surveys = sorted(surveys, key=lambda survey: (survey.site is None, survey.series, survey.target.year))
        self.columns = np.array([survey.column for survey in self.surveys])
        self.centres = np.array([survey.centre for survey in self.surveys])
        self.widths = np.array([survey.width for survey in self.surveys])
        self._is_proportion = np.array([survey.is_proportion for survey in self.surveys])

        self.members = list(self._rows_that_share_errors())
        self.sites = list(dict.fromkeys(survey.site for survey in self.surveys if survey.site))
        self._series_of = np.repeat(np.arange(len(self.members)), [len(rows) for rows in self.members])
        self.site_of = self._series_of[self._series_of < len(self.sites)]
        self._every_series = self._series(self.members)
        self._site_series = self._series(self.members[: len(self.sites)])

        self.learners = sum(survey.learns_its_noise for survey in surveys)
        self.extra, self.site = self._grids(fineness=1)
        self.noisy = NoisyLikelihoods(self.surveys, self.extra.sds, floor)

    def residuals(self, values: np.ndarray) -> np.ndarray:
        return linked(np.nan_to_num(values[:, self.columns]), self._is_proportion) - self.centres

    def log_likelihood(self, values: np.ndarray) -> np.ndarray:
        parts = self._in_parts(values, NUMBERS_AT_ONCE // len(self.surveys))
        return np.concatenate([_log_sums(self.by_extra_sd(part)) for part in parts])

    def by_extra_sd(self, residuals: np.ndarray) -> np.ndarray:
        """The likelihood times the prior, by set and extra sd. It is minus infinity where it is negligible."""
        cases = partial(self._cases, *self.about_offsets(residuals), self.site)
        return _over_site_sds(cases, len(residuals), self.extra, self.site)

    def log_conditionals(self, values: np.ndarray, subsets: Sequence[np.ndarray]) -> np.ndarray:
        """By set and subset of the surveys: the log-likelihood of that subset, given all the others."""
        found = []
        for part in self._in_parts(values, SETS_FOR_EACH_SUBSET):
            residuals, offsets = self.about_offsets(part)
            sets = np.arange(len(part))
            by_sd = [self._cases(residuals, offsets, self.site, sets, np.full(len(sets), sd)) for sd in self.extra.sds]
            whole = np.stack(by_sd, axis=1)
            without = [self._without(rows, whole, residuals, offsets) for rows in (np.zeros(0, int), *subsets)]
            found.append(without[0][:, None] - np.column_stack(without[1:]))
        return np.concatenate(found)

    def draw(
        self, values: np.ndarray, rng: np.random.Generator, fineness: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each set, from their posterior given that set: an extra sd, a site sd, and an offset for each site."""
        extra, site = self._grids(fineness)
        extra_sds, site_sds, offsets = [], [], []
        for part in self._in_parts(values, NUMBERS_AT_ONCE // len(self.surveys)):
            sets, (residuals, about) = np.arange(len(part)), self.about_offsets(part)
            cases = partial(self._cases, residuals, about, site)
            extra_node = _chosen(_over_site_sds(cases, len(sets), extra, site), rng)
            site_node = _chosen(cases(sets, extra.sds[extra_node]) + site.log_prior, rng)
            extra_sds.append(extra.anywhere_near(extra_node, rng))
            site_sds.append(site.anywhere_near(site_node, rng))
            _, slope, precision = self.noisy.parabolas(residuals, sets, extra_sds[-1], self._site_series).T
            prior_variance = site_sds[-1] ** 2
            variance = prior_variance / (1 + precision * prior_variance)
            offsets.append(rng.normal((slope + precision * about.T) * variance, np.sqrt(variance)).T)
        return np.concatenate(extra_sds), np.concatenate(site_sds), np.concatenate(offsets)

    def about_offsets(self, residuals: np.ndarray) -> tuple[Residuals, np.ndarray]:
        """The residuals with the sites' likeliest offsets added, and those offsets, by set and site."""
        if not self.sites:
            return self.noisy.located(residuals), residuals[:, :0]
        at_sites, firsts = slice(len(self.site_of)), self._site_series.starts[:-1]

        def shifted(offsets: np.ndarray) -> Residuals:
            moved = np.array(residuals, order="C")
            moved[:, at_sites] += offsets[:, self.site_of]
            return self.noisy.located(moved)

        weights, prior_precision = 1 / (self.widths[at_sites] ** 2 + REFERENCE_EXTRA_SD**2), REFERENCE_SITE_SD**-2
        totals = np.add.reduceat(weights * residuals[:, at_sites], firsts, axis=1)
        offsets = -totals / (np.add.reduceat(weights, firsts) + prior_precision)
        sets = np.arange(len(residuals))
        reference = np.full(len(sets), self.extra.sds[np.argmin(abs(self.extra.sds - REFERENCE_EXTRA_SD))])
        for _ in range(NEWTON_STEPS):
            here = self.noisy.parabolas(shifted(offsets), sets, reference, self._site_series)
            step = (here[..., 1] - prior_precision * offsets) / (here[..., 2] + prior_precision)
            offsets = offsets + step.clip(-LONGEST_NEWTON_STEP, LONGEST_NEWTON_STEP)
        return shifted(offsets), offsets

    def _rows_that_share_errors(self) -> Iterator[np.ndarray]:
        for _, found in groupby(range(len(self.surveys)), lambda row: self.surveys[row].series):
            rows = np.array(list(found))
            if self.surveys[rows[0]].site or self.prior.correlation_years:
                yield rows
            else:
                yield from rows[:, None]

    def _series(self, members: Sequence[np.ndarray]) -> Series:
        return Series.of(self.surveys, members, self.prior.correlation_years)

    def _grids(self, fineness: int) -> tuple[SdGrid, SdGrid]:
        least_width, extra, site = float(self.widths.min()), SdGrid.unused(), SdGrid.unused()
        if self.learners:
            extra = SdGrid.of(self.prior.mean_extra_sd, least_width, self.learners, fineness)
        if self.sites:
            site = SdGrid.of(self.prior.mean_site_sd, least_width, len(self.sites), fineness)
        return extra, site

    def _in_parts(self, values: np.ndarray, sets: int) -> Iterator[np.ndarray]:
        sets = max(sets, 1)
        return (self.residuals(values[first : first + sets]) for first in range(0, len(values), sets))

    def _cases(
        self, residuals: Residuals, offsets: np.ndarray, site: SdGrid, sets: np.ndarray, extra_sds: np.ndarray
    ) -> np.ndarray:
        parabolas = self.noisy.parabolas(residuals, sets, extra_sds, self._every_series)
        return _over_offsets(parabolas, offsets[sets], site)

    def _without(self, rows: np.ndarray, whole: np.ndarray, residuals: Residuals, offsets: np.ndarray) -> np.ndarray:
        """The log-likelihood of all but these surveys. Only their own series are worked out again."""
        touched = np.unique(self._series_of[rows])
        before = self._series([self.members[series] for series in touched])
        after = self._series([np.setdiff1d(self.members[series], rows) for series in touched])
        offsets = offsets[:, touched[touched < len(self.sites)]]

        def cases(sets: np.ndarray, extra_sds: np.ndarray) -> np.ndarray:
            old, new = (
                _over_offsets(self.noisy.parabolas(residuals, sets, extra_sds, series), offsets[sets], self.site)
                for series in (before, after)
            )
            return whole[sets, np.searchsorted(self.extra.sds, extra_sds)] + (new - old)

        return _log_sums(_over_site_sds(cases, len(whole), self.extra, self.site))


def _over_offsets(parabolas: np.ndarray, offsets: np.ndarray, site: SdGrid) -> np.ndarray:
    """The series' log-likelihoods in all, by case and site sd. The first few are about those offsets of their sites."""
    cases, sites = offsets.shape
    total = np.ascontiguousarray(parabolas[:, :, 0]).sum(axis=1)
    if not sites:
        return total[:, None]
    slope, precision = parabolas[:, :sites, 1], parabolas[:, :sites, 2]
    at_0 = np.stack([slope + precision * offsets, precision], axis=2)
    total -= np.ascontiguousarray((slope + at_0[:, :, 0]) * offsets).sum(axis=1) / 2
    variances = np.resize(site.sds**2, len(site.sds) + -len(site.sds) % LANES)
    gains = np.empty((cases, len(variances)))
    KERNELS.call(integrate_offsets, cases, sites, np.ascontiguousarray(at_0), len(variances) // LANES, variances, gains)
    return total[:, None] + gains[:, : len(site.sds)]


def _over_site_sds(cases: Cases, sets: int, extra: SdGrid, site: SdGrid) -> np.ndarray:
    def log_joint(sets: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        return _log_sums(cases(sets, extra.sds[nodes]) + site.log_prior) + extra.log_prior[nodes]

    return where_it_matters(log_joint, sets, len(extra.sds))


def _log_sums(logs: np.ndarray) -> np.ndarray:
    if logs.shape[1] == 1:
        return logs[:, 0]
    largest = logs.max(axis=1, keepdims=True)
    return largest[:, 0] + np.log(np.exp((logs - largest).clip(min=-700)).sum(axis=1))


def _chosen(logs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
