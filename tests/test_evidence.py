"""Modes, funnels and the evidence check: the quick part of `make truth`."""

import math
import re
from dataclasses import replace

import numpy as np
import problems
import pytest
from helpers import SMALL
from scipy import stats
from scipy.special import ndtri

import hivcal
from hivcal.inference import FunctionProblem, StudyProblem, Term
from hivcal.inference.control import Control, Evaluator
from hivcal.inference.evidence import check
from hivcal.inference.evidence.bridge import bridge
from hivcal.inference.evidence.multistart import find_optima
from hivcal.inference.forecast import Forecast
from hivcal.inference.gaussian import to_cube
from hivcal.inference.geometry.modes import Modes, find_modes
from hivcal.inference.geometry.switches import find_switches
from hivcal.inference.jacobian import hessian, jacobian
from hivcal.inference.kernels.kernel import Ensemble
from hivcal.inference.kernels.local.kernel import LocalKernel, LocalTuning
from hivcal.inference.particles import Level
from hivcal.inference.search.subset import subset_search
from hivcal.inference.smc.equilibrium import assess
from hivcal.inference.smc.population import ParticlePopulation
from hivcal.inference.smc.tuning import tuned
from hivcal.inference.tempering import smc
from hivcal.inference.weights import Estimate
from hivcal.inputs.study.settings import Settings
from hivcal.operations.run.fitting.verdict import what_the_check_did

USUAL = Settings()
pytestmark = pytest.mark.usefixtures("brief_search_for_needles")


def fitted(problem, seed=1, **changes):
    control = Control(seed)
    search = subset_search(problem, 2560, USUAL.subset, control, must_equilibrate=False)
    return smc(problem, search.accepted, search.z, 1000, replace(USUAL.smc, **changes), control)


def assert_right(known, points, log_evidence):
    share, evidence, sd = problems.misses(known, points, log_evidence)
    assert share < 0.04 and evidence < 0.2 and sd < 0.18


@pytest.mark.parametrize(
    ("known", "lost_share"),
    [
        (problems.switch(readings=10, sharpness=2.5, threshold=0.7, share=0.3), 0.3),
        (problems.peaks((0.5, 0.5), (0.06, 0.003), (0.6, 0.4), 5), 0.4),
        (problems.mirrored(6), 0),
        (problems.funnel(6), 0),
    ],
)
def test_modes_and_funnels_are_right_with_no_settings(known, lost_share):
    fit = fitted(known.problem)
    assert_right(known, to_cube(fit.z), fit.log_evidence)
    assert not fit.faults and fit.witness.lost_share == pytest.approx(lost_share, abs=0.1)


def test_a_search_weighs_the_two_sides_of_a_switch():
    known = problems.boxes(dimensions=6, held=4)
    search = subset_search(known.problem, 2560, USUAL.subset, Control(1))
    assert_right(known, to_cube(search.z), search.accepted.log_rate)
    assert not search.accepted.faults and np.array_equal(search.accepted.mode > 0, search.z[:, -1] > 0)


def test_a_fit_that_cant_act_on_the_evidence_check_isnt_converged(monkeypatch):
    monkeypatch.setattr(check, "MOST_ROUNDS", 1)
    (fault,) = fitted(problems.peaks((0.5, 0.5), (0.06, 0.003), (0.3, 0.7), 5).problem).faults
    assert "Bridge sampling disagrees with the sampler" in fault and re.search("(69|70|71)% ± ", fault)


def test_particles_that_are_still_drifting_arent_converged():
    (fault,) = fitted(problems.funnel(6).problem, max_sweeps=1, final_stages=1).faults
    assert "weren't in equilibrium" in fault


def test_every_kind_of_local_move_keeps_the_target():
    """Exact draws of a funnel beside a second mode are moved by proposals that fit them only roughly."""
    rng, count = np.random.default_rng(0), 6000

    def scores(x):
        """Standard normal within each mode."""
        is_far = x[:, 0] > 2.5
        funnel = np.column_stack([x[:, 0] / 0.5, x[:, 1:] / (0.2 * np.exp(2 * x[:, :1]))])
        return np.where(is_far[:, None], (x - [3, 0, 0]) / 0.05, funnel), is_far

    def log_likelihood(x):
        found, is_far = scores(x)
        log_scales = np.where(is_far, 3 * math.log(0.05) - math.log(0.3), math.log(0.02 / 0.7) + 4 * x[:, 0])
        return stats.norm.logpdf(found).sum(axis=1) - log_scales - stats.norm.logpdf(x).sum(axis=1)

    white = rng.standard_normal((count, 3))
    funnel = np.column_stack([0.5 * white[:, 0], 0.2 * np.exp(white[:, :1]) * white[:, 1:]])
    z = np.where(rng.random((count, 1)) < 0.3, [3, 0, 0] + 0.05 * white, funnel).clip(-6, 6)
    evaluator = Evaluator(problems.black_box(3, ndtri, log_likelihood))
    modes = find_modes(z, np.full(3, np.nan))
    ensemble = Ensemble(evaluator.evaluate(z), np.arange(count) % 2 == 0, Level(power=1), modes)
    kernel = LocalKernel(evaluator, ensemble, LocalTuning(), rng)
    kernel.adapt()
    for _ in range(25):
        kernel.step()
    found, is_far = scores(kernel.particles.z)
    assert np.mean(is_far != (z[:, 0] > 2.5)) > 0.1 and is_far.mean() == pytest.approx(0.3, abs=0.02)
    assert min(stats.kstest(column[side], "norm").pvalue for column in found.T for side in (is_far, ~is_far)) > 0.001


def test_a_switch_is_told_from_a_parameter_that_does_nothing_or_is_clamped():
    def values(points):
        return (points[:, 0] + (points[:, 1] > 0.8) + np.maximum(points[:, 2] - 0.99, 0))[:, None]

    evaluator, rng = Evaluator(FunctionProblem(4, [Term("a")], values)), np.random.default_rng(0)
    thresholds = find_switches(evaluator, evaluator.evaluate(rng.standard_normal((50, 4))), rng)
    np.testing.assert_allclose(thresholds, [np.nan, ndtri(0.8), np.nan, np.nan], atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_only_gaps_make_modes(seed):
    rng, none = np.random.default_rng(seed), np.full(8, np.nan)
    skewed = np.column_stack([rng.standard_t(3, (2000, 3)), rng.exponential(size=(2000, 3)), rng.random((2000, 2))])
    assert len(find_modes(skewed[rng.integers(2000, size=3000)], none)) == 1
    is_small = rng.random(2000) < 0.1
    pancakes = rng.standard_normal((2000, 8)) * ([0.02] + [1] * 7) + np.outer(is_small, [0.3] + [0] * 7)
    z = pancakes @ stats.ortho_group.rvs(8, random_state=seed)
    modes = find_modes(z, none)
    assert len(modes) == 2 and np.mean((modes.of(z) == 1) == is_small).round(2) in (0, 1)
    assert not Modes().of(z).any()


def test_the_bridges_error_is_its_real_spread():
    rng, scores = np.random.default_rng(0), []
    for _ in range(200):
        draws, particles = rng.normal(0, 1, 2000), rng.normal(2, 0.3, 250).repeat(2)
        found = bridge(*(3 + stats.norm.logpdf(x, 2, 0.3) - stats.norm.logpdf(x) for x in (draws, particles)))
        scores.append((found.value - 3) / found.error)
    assert abs(np.mean(scores)) < 0.25 and np.std(scores) == pytest.approx(1, abs=0.2)
    assert bridge(np.full(10, -np.inf), np.zeros(10)).error == math.inf


def test_a_users_settings_are_kept_and_the_rest_follow_the_model():
    cheap, dear = (StudyProblem(hivcal.load_study(name)) for name in (SMALL, "eswatini"))
    assert (tuned(USUAL.smc, cheap).precision, tuned(USUAL.smc, dear).precision) == ("double", "single")
    own = replace(USUAL.smc, particles=200, precision="double", correlation=0.9)
    chosen = tuned(own, dear)
    assert (chosen.particles, chosen.precision, chosen.correlation) == (200, "double", 0.9)


def test_a_slow_sampler_says_so_early(monkeypatch):
    clock = iter(range(0, 10**6, 100))
    monkeypatch.setattr("hivcal.inference.forecast.time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    problem, said = FunctionProblem(1, [problems.observed("a", 0.5, 1e-6)], np.asarray), []
    control = Control(1, on_slow=said.append, max_simulations=50_000)
    search = subset_search(problem, 2560, USUAL.subset, control, must_equilibrate=False)
    smc(problem, search.accepted, search.z, 1000, USUAL.smc, control)
    assert len(said) == 1 and said[0].startswith("smc: stage 3, power ") and said[0].endswith(" minutes left")
    assert Forecast().after("smc") == "smc"


def test_a_cheap_model_is_searched_for_a_needle(monkeypatch):
    monkeypatch.undo()
    known = problems.needle()
    fit = fitted(known.problem, seed=2)
    assert_right(known, to_cube(fit.z), fit.log_evidence)
    assert not fit.faults and fit.witness.lost_share == pytest.approx(0.8, abs=0.05)


def test_a_tail_that_is_still_filling_isnt_in_equilibrium():
    """Every particle but those of one tail has moved, which leaves the bulk's correlation low."""
    rng, evaluator = np.random.default_rng(0), Evaluator(FunctionProblem(40, [Term("a")], lambda points: points[:, :1]))
    anchor, fresh = rng.standard_normal((2, 2000, 40))
    is_stuck = anchor[:, 7] < -2
    fresh[:, 7] = np.where(is_stuck, anchor[:, 7], rng.permutation(np.resize(anchor[~is_stuck, 7], 2000)))
    start = ParticlePopulation.of([evaluator.evaluate(anchor)], Level(), Estimate())
    population = replace(start, replicate=np.arange(2000) // 125, anchor=start.particles)
    slow = [
        assess(evaluator.problem, replace(population, particles=evaluator.evaluate(z)), Modes(), 1, 20)[1].slow_quantity
        for z in (fresh, rng.standard_normal((2000, 40)))
    ]
    assert slow == ["the lower tail of dimension 8", ""]


def test_the_jacobian_and_hessian_of_a_cubic():
    def cubic(z):
        return z[:, 0] ** 2 * z[:, 1]

    values, slopes = jacobian(cubic, np.array([[1.0, 2.0], [3.0, -1.0]]), 1e-7)
    np.testing.assert_allclose(np.column_stack([values, slopes]), [[2, 4, 1], [-9, -6, 9]], rtol=1e-5)
    np.testing.assert_allclose(hessian(cubic, np.array([1.0, 2.0]), 1e-4), [[4, 2], [2, 0]], atol=1e-3)


def test_a_verdict_says_by_how_much_the_evidence_was_corrected():
    """The sampler is told a wrong mass for its start. Only bridge sampling, and no confirmation, can put that right."""
    known, control, told = problems.gaussian(), Control(1), []
    search = subset_search(known.problem, 2560, USUAL.subset, control, must_equilibrate=False)
    for shift in 0, -50:
        fit = smc(known.problem, replace(search.accepted, log_rate=shift), search.z, 1000, USUAL.smc, control)
        assert not fit.faults and fit.log_evidence == pytest.approx(known.log_evidence, abs=0.05)
        told.append(what_the_check_did(fit.witness, "evidence"))
    assert told[0] == "Bridge sampling agrees with the sampler on the evidence."
    assert re.fullmatch(r"Bridge sampling corrected the sampler's log evidence by \+(50\.0|49\.9)\d\.", told[1])


@pytest.mark.parametrize("is_flat", [False, True])
def test_a_search_for_modes_that_cant_reach_the_known_one_is_called_blind(is_flat):
    """The particles are on a narrow peak. Around it the likelihood either slopes towards it, or is flat."""

    def log_likelihood(x):
        return np.maximum(-np.sum((x / 1e-4) ** 2, axis=1) / 2, -200 if is_flat else -np.inf)

    evaluator, rng = Evaluator(problems.black_box(3, ndtri, log_likelihood)), np.random.default_rng(0)
    on_the_peak = evaluator.evaluate(1e-4 * rng.standard_normal((200, 3)))
    assert find_optima(evaluator, [on_the_peak], Level(power=1), rng).is_blind == is_flat
