"""Each sampler on problems with known answers."""

import math
from dataclasses import replace

import numpy as np
import problems
import pytest
from scipy import stats
from scipy.special import logsumexp, ndtri

from hivcal.inference import FunctionProblem, Term, diagnostics, weights
from hivcal.inference import tempering as smc
from hivcal.inference.control import Control, Evaluator
from hivcal.inference.gaussian import to_cube
from hivcal.inference.imis import flat as imis_flat
from hivcal.inference.imis import standard as imis
from hivcal.inference.screening import screen
from hivcal.inference.search.conflicts import smallest_conflict
from hivcal.inference.search.subset import subset_search
from hivcal.inference.selection import SELECTIONS
from hivcal.inputs.study.settings import Settings

USUAL = Settings()
pytestmark = pytest.mark.usefixtures("brief_search_for_needles")
SAMPLERS = {"smc": (smc.smc, smc.draws_needed), "imis": (imis.imis, imis.draws_needed)}
SEEDS = range(1, 4)


def solve(problem, method, seed, **changes):
    """The fit, and its points."""
    control = Control(seed)
    if method == "sir":
        search = subset_search(problem, 20_000, USUAL.subset, control)
        fit = SELECTIONS[method](search.accepted, 4000, control.stream(method))
        return fit, to_cube(search.z)[fit.origin]
    (sampler, draws_needed), settings = SAMPLERS[method], replace(getattr(USUAL, method), **changes)
    search = subset_search(
        problem, draws_needed(settings, problem.dimensions), USUAL.subset, control, must_equilibrate=False
    )
    fit = sampler(problem, search.accepted, search.z, 1000, settings, control)
    return fit, to_cube(fit.z)


def effective_sizes(fit, values):
    found = diagnostics.diagnose(dict(enumerate(values.T)), fit.replicate, fit.origin)
    return np.minimum([diagnosis.ess for diagnosis in found], fit.ess or np.inf)


@pytest.mark.parametrize(
    ("known", "method", "changes"),
    [
        *((make(), method, {}) for make in (problems.gaussian, problems.wiggly) for method in ("sir", "imis", "smc")),
        (problems.ridge(), "smc", {}),
        (problems.ridge(), "imis", {"optimisations": 3}),
        (problems.bimodal(2), "imis", {}),
        (problems.bimodal(4), "smc", {}),
        (problems.bimodal(4), "imis", {"optimisations": 10}),
    ],
)
def test_the_evidence_and_means_are_within_the_reported_error(known, method, changes):
    evidence_scores, mean_scores = [], []
    for seed in SEEDS:
        fit, points = solve(known.problem, method, seed, **changes)
        values = known.parameters(points)
        evidence_scores.append((fit.log_evidence - known.log_evidence) / math.hypot(fit.log_evidence_error, 0.003))
        errors = np.hypot(values.std(axis=0) / np.sqrt(effective_sizes(fit, values)), 5e-4)  # the answers are rounded
        mean_scores += list((values.mean(axis=0) - known.means) / errors)
        assert fit.log_evidence_error < 0.4
    assert np.sqrt(np.mean(np.square(evidence_scores))) < 2.2
    assert np.sqrt(np.mean(np.square(mean_scores))) < 2.2


@pytest.mark.parametrize("method", ["sir", "imis", "smc"])
def test_the_gaussians_covariance(method):
    known = problems.gaussian()
    values = np.vstack([known.parameters(solve(known.problem, method, seed)[1]) for seed in SEEDS])
    np.testing.assert_allclose(np.cov(values.T), [[0.69821, 0.34527], [0.34527, 0.69821]], atol=0.04)


def test_optimisation_lets_imis_find_both_modes_in_20_dimensions():
    known = problems.bimodal(20)
    fit, points = solve(known.problem, "imis", 1, optimisations=10, first_draws=20_000)
    assert fit.log_evidence == pytest.approx(known.log_evidence, abs=0.01)
    assert np.mean(known.parameters(points)[:, 0] > 4.5) == pytest.approx(0.5, abs=0.02)


def test_72_dimensions_dont_shrink():
    """`make truth` goes on to the posterior, with and without a bend, which takes minutes."""
    known, settings = problems.wide(), replace(USUAL.subset, moves="local")
    search = subset_search(known.problem, 1000, settings, Control(1), must_equilibrate=False)
    assert abs(search.accepted.log_rate - problems.WIDE_LOG_RATE) < max(3 * search.accepted.log_rate_error, math.log(2))
    assert search.accepted.log_rate_error < 0.5
    assert known.parameters(to_cube(search.z))[:, problems.FREE].var(axis=0).mean() == pytest.approx(1, abs=0.1)


def test_moves_on_the_log_scale_keep_the_prior():
    """Given a b in a narrow band, for uniform a and b, log a is uniform."""
    terms = [Term("product", 0.1, 0.101, link="log")]
    problem = FunctionProblem(3, terms, lambda points: points[:, :1] * points[:, 1:2])
    problem.log_offsets = np.full(3, 0.1)
    search = subset_search(problem, 10_000, USUAL.subset, Control(1))
    assert (
        stats.kstest(np.log(to_cube(search.z)[::5, 0]), "uniform", (math.log(0.1005), -math.log(0.1005))).pvalue > 0.001
    )
    assert abs(search.accepted.log_rate - math.log(-0.001 * math.log(0.1005))) < 3 * search.accepted.log_rate_error


def test_flattened_likelihoods_alone_climb_in_many_dimensions():
    terms = [Term(str(axis), log_density=stats.norm(1, 0.1).logpdf) for axis in range(40)]
    problem, control = FunctionProblem(40, terms, ndtri), Control(1)
    search = subset_search(problem, 1000, USUAL.subset, control, must_equilibrate=False)
    settings = replace(USUAL.imis_flat, batches=2, first_draws=500, stages=30, weights="likelihood")
    fit = imis_flat.imis_flat(problem, search.accepted, search.z, 100, settings, control)
    assert np.median(problem.evaluate_normal(fit.z).log_likelihood) > search.accepted.log_likelihood.max()


def test_flattened_weights_are_the_papers_and_are_called_no_posterior():
    log_likelihood = -np.arange(1.0, 12)
    np.testing.assert_allclose(np.exp(imis_flat.flattened(log_likelihood)), -2 / log_likelihood)
    known, control = problems.ridge(), Control(1)
    search = subset_search(known.problem, 2000, USUAL.subset, control)
    settings = replace(USUAL.imis_flat, batches=4, first_draws=500, stages=20)
    fit = imis_flat.imis_flat(known.problem, search.accepted, search.z, 300, settings, control)
    assert len(np.unique(to_cube(fit.z), axis=0)) == 300 and "doesn't sample the posterior" in fit.faults[0]
    assert np.median(known.problem.evaluate_normal(fit.z).log_likelihood) > np.quantile(
        search.accepted.log_likelihood, 0.8
    )


def test_the_smallest_conflict_is_named():
    terms = [Term("a", high=0), Term("c", -1, 1), Term("b", high=0), Term("a + b", low=1), Term("a + c", high=3)]
    mixing = np.array([[1, 0, 0], [0, 0, 1], [0, 1, 0], [1, 1, 0], [1, 0, 1]])
    problem = FunctionProblem(3, terms, lambda points: ndtri(points) @ mixing.T)
    search = subset_search(problem, 100, USUAL.subset, Control(1))
    misses = smallest_conflict(Evaluator(problem), search.closest)
    assert not len(search.z) and [miss.term.label for miss in misses] == ["a", "b", "a + b"]
    assert [miss.value for miss in misses] == pytest.approx([1 / 3, 1 / 3, 2 / 3], abs=0.02)


@pytest.mark.parametrize("method", ["smc", "imis"])
@pytest.mark.parametrize("budget", ["--max-simulations", "--max-time"])
def test_a_budget_holds_inside_a_stage_and_keeps_the_last_good_one(method, budget):
    problem = problems.ridge().problem
    search = subset_search(problem, 2560, USUAL.subset, Control(1))
    control, spent = Control(1, max_simulations=20_000 if budget == "--max-simulations" else math.inf), []

    def run_out_of_time(status, simulations):
        spent.append(simulations)
        if sum(spent) > 10_000:
            control.deadline.time = 0

    if budget == "--max-time":
        control.progress = run_out_of_time
    fit = SAMPLERS[method][0](problem, search.accepted, search.z, 100, getattr(USUAL, method), control)
    assert control.simulations <= 20_000 and len(fit.z) >= 100 and budget in fit.faults[0]
    in_whole_stages = sum(stage["simulations"] for stage in fit.history)
    assert in_whole_stages > 0
    if (method, budget) == ("smc", "--max-time"):
        assert in_whole_stages <= 10_000 < control.simulations


def test_a_flat_direction_doesnt_make_a_matrix_singular():
    problem = FunctionProblem(
        3, [problems.observed("a", 0.5, 1e-7), Term("constant", 0, 2)], lambda p: p[:, :2] ** [1, 0]
    )
    for method in SAMPLERS:
        assert solve(
            problem, method, 1, **{"max_stages": 60} if method == "smc" else {"resample": 300, "stage_draws": 100}
        )[1][:, 0] == pytest.approx(0.5, abs=1e-5)


def test_diagnostics_see_replicates_that_disagree():
    rng, replicate = np.random.default_rng(0), np.repeat(np.arange(200), 50)
    noise, shared = rng.normal(size=10_000), rng.normal(size=200)[replicate]
    quantities = {"fine": noise, "shifted": noise + shared, "wider": noise * np.exp(shared), "constant": 0 * noise}
    fine, shifted, wider = diagnostics.diagnose(quantities, replicate, np.arange(10_000))
    assert fine.rhat < 1.005 and fine.ess > 7000
    assert (shifted.rhat, shifted.ess) == pytest.approx((2**0.5, 10_000 / (1 + 49 / 2)), rel=0.15)
    assert wider.rhat > 1.1 and not diagnostics.faults_of([fine], 10_000, 1000, "")
    assert "R-hat" in diagnostics.faults_of([fine, wider], 10_000, 1000, "")[0]


def test_the_effective_size_sees_a_tail_that_few_replicates_reach():
    rng, replicate = np.random.default_rng(0), np.repeat(np.arange(16), 125)
    values = np.sort(rng.normal(size=2000))
    tail, rest = values[:100], rng.permutation(values[100:])
    uneven = np.concatenate([tail[:50], rest[:75], tail[50:], rest[75:]])
    (found,) = diagnostics.diagnose({"uneven": uneven}, replicate, np.arange(2000))
    (bulk,) = diagnostics.diagnose({"bulk": uneven > 0}, replicate, np.arange(2000))
    assert found.ess < 60 and bulk.ess > 400


@pytest.mark.parametrize(
    ("ess", "kept", "fault"), [(450, 1000, "is 367 for a, under 400"), (520, 1000, ""), (450, 200, "")]
)
def test_the_limit_is_on_the_effective_size_of_the_sets_that_are_kept(ess, kept, fault):
    faults = diagnostics.faults_of([diagnostics.Diagnosis("a", 1.0, ess)], 2000, kept, "")
    assert fault in faults[0] if fault else not faults


def test_weights_survive_extreme_logs():
    log_weights = np.array([-1e4, -1e4 + math.log(3), -np.inf])
    assert weights.log_sum(log_weights) == pytest.approx(logsumexp(log_weights))
    assert weights.effective_size(log_weights) == pytest.approx(1.6)
    assert list(np.bincount(weights.resample(log_weights, 100, np.random.default_rng(0)), minlength=3)) == [25, 75, 0]
    assert weights.effective_size(np.full(3, -np.inf)) == 0


@pytest.mark.parametrize("bias", [0.001, 0.3, np.nan])
def test_a_screen_that_errs_or_fails_loses_no_draw(bias):
    terms = [Term("a", 0.2, 0.7), Term("b", 0.4, 0.5)]
    exact, rough = (FunctionProblem(2, terms, lambda points, shift=shift: points + shift) for shift in (0, bias))
    points = np.random.default_rng(0).random((2000, 2))
    found, expected = screen(exact, rough, points), exact.evaluate(points)
    assert np.array_equal(found.values[found.accepted], expected.values[expected.accepted])


@pytest.mark.parametrize("bias", [0.01, 3.0])
def test_single_precision_stages_leave_no_trace_in_the_answer(bias):
    """A small error is weighed away at the goal, and a large one is noticed."""

    class WithSingle(FunctionProblem):
        @property
        def in_single_precision(self):
            return FunctionProblem(2, self.terms, lambda points: ndtri(points) + bias)

    problem = WithSingle(2, [Term("a", 2.0, 3.0), Term("b", log_density=stats.norm(2, 0.2).logpdf)], ndtri)
    control = Control(1)
    search = subset_search(problem, 2560, replace(USUAL.subset, precision="single"), control)
    fit = smc.smc(problem, search.accepted, search.z, 1000, replace(USUAL.smc, precision="single"), control)
    assert problem.evaluate_normal(search.z).accepted.all() and problem.evaluate_normal(fit.z).accepted.all()
    truth = math.log(stats.norm.cdf(3) - stats.norm.cdf(2)) + stats.norm(0, math.hypot(1, 0.2)).logpdf(2)
    assert abs(fit.log_evidence - truth) < 3 * fit.log_evidence_error
    assert fit.z[:, 1].mean() == pytest.approx(2 / 1.04, abs=0.02)
