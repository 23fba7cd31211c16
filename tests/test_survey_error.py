"""The likelihood with survey error, against closed forms and brute-force integrals."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit, logsumexp

from hivcal.inference.columns import at_rows
from hivcal.inference.likelihoods import log_density
from hivcal.inference.survey_error import Survey, SurveyError, noise
from hivcal.inference.survey_error.grids import where_it_matters
from hivcal.inputs.study.error_groups import ErrorPrior, ErrorPriors
from hivcal.inputs.study.targets import Target

SDS = (np.arange(300) + 0.5) / 100
SD_PRIOR = stats.expon(scale=0.3).logpdf(SDS) + np.log(0.01)
LASTING = ErrorPriors(ErrorPrior(correlation_years=6))
EITHER_NOISE = pytest.mark.parametrize("priors", [ErrorPriors(), LASTING], ids=["independent", "correlated"])


def counted(positives, n, year=2000, **others):
    return Target(year, "prevalence", likelihood="binomial", estimate=positives / n, n=n, **others)


def measured(likelihood, estimate, year=2000, **others):
    return Target(year, "incidence", likelihood=likelihood, estimate=estimate, **others)


def error_of(targets, priors=None, **options):
    surveys = [Survey(t, i, t.indicator == "prevalence", t.error_group) for i, t in enumerate(targets)]
    return SurveyError(surveys, priors or ErrorPriors(), **options)


def clinics(rng, sites=6, years=5, site_sd=0.3, extra_sd=0.1, n=800, level=0.2):
    offsets = rng.normal(0, site_sd, sites)
    return [
        counted(rng.binomial(n, expit(logit(level) + offset + rng.normal(0, extra_sd))), n, year, site=f"c{site}")
        for site, offset in enumerate(offsets)
        for year in range(2000, 2000 + 2 * years, 2)
    ]


def brute_force(targets, level):
    """For binomial surveys of one level: sums over even grids of the noise, the offsets and both sds."""
    z, offsets = np.linspace(-5, 5, 81), np.linspace(-4, 4, 201)
    sds, prior = SDS[1::3], SD_PRIOR[1::3] + np.log(3)
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    fine = np.linspace(-25, 25, 20_001)
    where = np.rint((offsets[:, None, None] + sds[:, None] * z + 25) * 400).astype(int)
    by_site = {}
    for target in targets:
        exact = stats.binom.pmf(round(target.estimate * target.n), target.n, expit(logit(level) + fine))
        by_site[target.site] = by_site.get(target.site, 1) * (exact[where] @ weights)
    of_offset = stats.norm.pdf(offsets, 0, sds[:, None])
    of_offset /= of_offset.sum(axis=1, keepdims=True)
    joint = sum(np.log(of_offset @ table + 1e-300) for table in by_site.values())
    return joint + prior[:, None] + prior


EACH_LIKELIHOOD = [
    counted(0, 40),
    counted(40, 40),
    counted(3, 2000),
    counted(300, 1000, weight=10),
    Target(2000, "prevalence", likelihood="beta", estimate=0.3, n=120),
    Target(2000, "prevalence", likelihood="normal", estimate=0.0, sd=0.01),
    measured("normal", 0.0077, sd=0.004),
    measured("lognormal", 1.5, sd=0.1),
    measured("gamma", 240_000, sd=15_000),
    measured("skewnormal", 0.0075, sd=0.003, shape=-10),
    measured("invgauss", 1.25, sd=0.038, shape=1.18),
]


@pytest.mark.parametrize("target", EACH_LIKELIHOOD, ids=lambda t: f"{t.likelihood}-{t.estimate:g}")
def test_one_survey_is_its_own_likelihood_averaged_over_the_noise(target):
    is_proportion = target.indicator == "prevalence"
    inverse = expit if is_proportion else np.exp
    centre = logit(np.clip(target.estimate, 0.01, 0.99)) if is_proportion else np.log(target.estimate)
    linked = centre + np.array([-3, -0.7, -0.1, 0.05, 0.4, 1.5])
    truths = centre + np.linspace(-14, 14, 28_001)
    exact = log_density(target)(inverse(truths))
    distances = np.sinh(np.linspace(0, 9, 300)) / 200
    of_noise = logsumexp(stats.norm.logpdf(distances[:, None], 0, SDS) + SD_PRIOR, axis=1) + np.log(0.001)
    expected = [logsumexp(exact + np.interp(abs(truths - x), distances, of_noise)) for x in linked]
    assert error_of([target]).log_likelihood(inverse(linked)[:, None]) == pytest.approx(expected, abs=0.05)


def test_with_no_extra_noise_it_is_the_plain_likelihood():
    targets = [counted(0, 40, extra_sd=0), counted(30, 400, extra_sd=0, weight=3)]
    values = np.array([[0.001, 0.07], [0.03, 0.09], [0.2, 0.5]])
    expected = stats.binom.logpmf(0, 40, values[:, 0]) + 3 * stats.binom.logpmf(30, 400, values[:, 1])
    assert error_of(targets).log_likelihood(values) == pytest.approx(expected, rel=0.02)


def test_sites_of_lognormal_surveys_are_a_multivariate_normal():
    sites, estimates = ["a", "a", "a", "b", "b", ""], np.array([10, 12, 11, 6, 7, 9.0])
    targets = [measured("lognormal", e, sd=e / 20, site=s, extra_sd=0.1) for e, s in zip(estimates, sites, strict=True)]
    variance = np.log(1 + 1 / 400)
    peaks = np.log(estimates) - 1.5 * variance  # of a lognormal's density
    shared = np.array([[a == b != "" for a in sites] for b in sites])
    levels = np.array([7.0, 9, 12])

    def expected(level):
        covariances = (np.eye(6) * (variance + 0.01) + sd**2 * shared for sd in SDS)
        return logsumexp(
            [stats.multivariate_normal.logpdf(peaks - np.log(level), cov=c) for c in covariances] + SD_PRIOR
        )

    difference = error_of(targets).log_likelihood(np.outer(levels, np.ones(6))) - [expected(x) for x in levels]
    assert np.ptp(difference) < 0.02


@pytest.mark.parametrize(("n", "level"), [(800, 0.2), (30, 0.02)], ids=["large counts", "mostly zeros"])
def test_sites_of_counts_match_a_brute_force_integral(n, level):
    targets = clinics(np.random.default_rng(1), sites=4, years=3, n=n, level=level)
    levels = level * np.array([0.3, 1, 1.6])
    found = error_of(targets).log_likelihood(np.outer(levels, np.ones(len(targets))))
    assert found == pytest.approx([logsumexp(brute_force(targets, x)) for x in levels], abs=0.1)


@pytest.mark.parametrize("site", ["", "a"])
def test_correlated_lognormal_surveys_are_a_multivariate_normal(site):
    years, own = np.array([1990, 1991, 1991, 1995, 2004, 2005.5]), np.array([np.nan] * 4 + [0.15, np.nan])
    estimates = np.array([10, 12, 11, 9, 7, 7.5])
    rows = zip(estimates, years, own, strict=True)
    targets = [measured("lognormal", e, year, sd=e / 20, site=site, extra_sd=sd) for e, year, sd in rows]
    variance, correlations = np.log(1 + 1 / 400), np.exp(-abs(years - years[:, None]) / 6)
    curves = 9 * np.exp(np.outer([0, 0.2, -0.5], np.ones(6)) + np.outer([0, -0.02, 0.03], years - 1998))
    residuals, sds, prior = np.log(estimates / curves) - 1.5 * variance, SDS[1:150:3], SD_PRIOR[1:150:3]

    def log_density(extra_sd, site_sd):
        each = np.where(np.isnan(own), extra_sd, own)
        covariance = np.eye(6) * variance + correlations * np.outer(each, each) + (site_sd**2 if site else 0)
        return stats.multivariate_normal.logpdf(residuals, cov=covariance)

    by_sds = np.array([[log_density(extra_sd, site_sd) for site_sd in sds[: 50 if site else 1]] for extra_sd in sds])
    expected = logsumexp(by_sds + (prior[:, None] + prior[: by_sds.shape[1]])[..., None], axis=(0, 1))
    assert np.ptp(error_of(targets, LASTING).log_likelihood(curves) - expected) < 0.05
    assert np.ptp(error_of(targets).log_likelihood(curves) - expected) > 0.5


def test_correlated_small_counts_match_a_simulated_integral():
    years, counts = np.arange(2000, 2008), np.array([0, 1, 0, 0, 3, 2, 5, 1])
    targets = [counted(k, 40, year, extra_sd=0.5) for k, year in zip(counts, years, strict=True)]
    covariance = 0.25 * np.exp(-abs(years - years[:, None]) / 6)
    errors = np.random.default_rng(8).multivariate_normal(np.zeros(8), covariance, 20_000)
    levels = np.array([0.015, 0.04, 0.08])
    each = [stats.binom.logpmf(counts, 40, expit(logit(level) + errors)).sum(axis=1) for level in levels]
    found = error_of(targets, LASTING).log_likelihood(np.outer(levels, np.ones(8)))
    assert found == pytest.approx(logsumexp(each, axis=1) - np.log(len(errors)), abs=0.1)


def test_a_group_too_large_for_every_rung_has_nearly_the_same_likelihood(monkeypatch):
    targets = clinics(np.random.default_rng(9), sites=20, n=200, level=0.05, extra_sd=0.3)
    values = np.outer([0.03, 0.05, 0.07], np.ones(len(targets)))
    whole = error_of(targets).log_likelihood(values)
    monkeypatch.setattr(noise, "MOST_NUMBERS", 0)
    assert 0 < np.ptp(error_of(targets).log_likelihood(values) - whole) < 0.1


def test_ten_times_the_sites_take_about_ten_times_the_work(monkeypatch):
    surveys_met, parabolas = [], noise.NoisyLikelihoods.parabolas

    def counting(self, residuals, sets, extra_sds, series):
        surveys_met[-1] += len(sets) * len(series.rows)
        return parabolas(self, residuals, sets, extra_sds, series)

    monkeypatch.setattr(noise.NoisyLikelihoods, "parabolas", counting)
    for sites in 6, 60:
        surveys_met.append(0)
        error_of(clinics(np.random.default_rng(10), sites)).log_likelihood(np.full((1, 5 * sites), 0.2))
    assert surveys_met[1] < 15 * surveys_met[0]


def test_only_negligible_nodes_are_skipped_even_beside_a_second_peak():
    rng, nodes = np.random.default_rng(11), np.arange(48)
    places, widths, depths = rng.uniform(0, 47, (2, 300, 1)), rng.uniform(0.5, 6, (300, 1)), rng.uniform(0, 3, 2)
    places[1] = (places[0] + 24) % 48
    logs = logsumexp(-(((nodes - places) / widths) ** 2) / 2 - depths[:, None, None], axis=0)
    found = where_it_matters(lambda sets, nodes: logs[sets, nodes], *logs.shape)
    assert logsumexp(found, axis=1) == pytest.approx(logsumexp(logs, axis=1), abs=1e-3)
    assert np.isinf(found).mean() > 0.1


def test_draws_of_the_sds_follow_their_posterior():
    targets = clinics(np.random.default_rng(2), sites=5, years=3, extra_sd=0.2)
    joint = brute_force(targets, 0.2)
    posterior = np.exp(joint - logsumexp(joint))
    draws = error_of(targets, fineness=3).draw(np.full((3000, len(targets)), 0.2), np.random.default_rng(3))
    for found, shares in (draws.site_sds[""], posterior.sum(axis=1)), (draws.extra_sds[""], posterior.sum(axis=0)):
        mean = shares @ SDS[1::3]
        assert found.mean() == pytest.approx(mean, rel=0.04)
        assert found.std() == pytest.approx(np.sqrt(shares @ (SDS[1::3] - mean) ** 2), rel=0.08)


@EITHER_NOISE
def test_leaving_surveys_out_is_the_likelihood_of_the_rest(priors):
    rng = np.random.default_rng(4)
    targets = [*clinics(rng, sites=3, years=3), counted(50, 200), counted(70, 200, error_group="other")]
    values = rng.uniform(0.15, 0.3, (5, len(targets)))
    subsets = [[0], [9], [3, 4, 5], [1, 6, 9, 10]]
    whole = error_of(targets, priors)
    found = whole.log_conditionals(values, subsets)
    for subset, lost in zip(subsets, found.T, strict=True):
        kept = [index for index in range(len(targets)) if index not in subset]
        rest = error_of([targets[index] for index in kept], priors).log_likelihood(values[:, kept])
        assert lost == pytest.approx(whole.log_likelihood(values) - rest, abs=0.05)


def test_a_set_gets_the_same_likelihood_in_any_batch_and_a_failed_one_gets_none():
    rng = np.random.default_rng(5)
    fixed = [counted(k, 50, extra_sd=0.2, error_group="fixed") for k in range(12)]
    error = error_of([*clinics(rng), *EACH_LIKELIHOOD[:5], *fixed])
    values = np.asfortranarray(rng.uniform(0, 1, (200, 47)))
    values[0, 3], values[1], values[2] = np.nan, 0, 1
    together = error.log_likelihood(values)
    assert together[0] == -np.inf
    assert np.isfinite(together[1:]).all()
    assert together.tolist() == [error.log_likelihood(row[None])[0] for row in values]


def test_no_set_is_likelier_than_one_that_meets_every_survey():
    rng = np.random.default_rng(6)
    targets = [counted(k, 20_000, site="ab"[k % 2]) for k in range(4000, 4008)]
    values = expit(
        logit(0.2) + rng.normal(size=(3000, 8)) * (rng.random((3000, 8)) < 0.2) * rng.exponential(2, (3000, 1))
    )
    error = error_of(targets)
    assert error.log_likelihood(values).max() < error.log_likelihood(np.full((1, 8), 0.2))[0] + 0.1


def test_a_tighter_prior_forgives_less():
    values = np.array([[0.2], [0.4]])
    usual, tight = (error_of([counted(200, 1000)], p) for p in (ErrorPriors(), ErrorPriors(ErrorPrior(0.02, 0.02))))
    assert np.diff(tight.log_likelihood(values)) < np.diff(usual.log_likelihood(values)) - 5


@EITHER_NOISE
@pytest.mark.parametrize("spread", [0.05, 0.5])
def test_the_likeness_follows_the_likelihood_and_has_its_own_gradient(spread, priors):
    rng = np.random.default_rng(7)
    targets = clinics(rng) + [counted(k, 300, error_group="other") for k in (40, 60, 75, 90, 55)]
    error = error_of(targets, priors)
    linked = logit(0.2) + rng.normal(0, spread, (300, 1)) + rng.normal(0, spread / 2, (300, len(targets)))
    likeness = partial(at_rows, error.likeness(linked))
    found, gradients = likeness(linked.astype(np.float32))
    exact = error.log_likelihood(expit(linked))
    assert np.std(found - exact) < 0.15 * np.std(exact)
    step = rng.normal(0, spread / 50, linked.shape)
    rise = likeness((linked + step).astype(np.float32))[0] - likeness((linked - step).astype(np.float32))[0]
    assert rise == pytest.approx(2 * (gradients * step).sum(axis=1), abs=0.02 * float(rise.std()))
