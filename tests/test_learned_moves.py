"""Moves over a surrogate, and the evidence check that anneals over one."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from hivcal.inference import FunctionProblem, Term
from hivcal.inference.columns import at_rows
from hivcal.inference.control import Control, Evaluator
from hivcal.inference.evidence.annealing import bridge_by_annealing
from hivcal.inference.geometry.modes import Modes, Split
from hivcal.inference.kernels.kernel import Ensemble
from hivcal.inference.kernels.learned import kernel as learned_moves
from hivcal.inference.kernels.learned.kernel import LearnedKernel
from hivcal.inference.particles import Level
from hivcal.inference.search.subset import subset_search
from hivcal.inputs.study.settings import SubsetSettings
from hivcal.store.checkpoints import StoredCheckpoints

POSTERIOR = Level(power=1.0)
SWITCHES = np.array([np.nan, np.nan, np.nan, 0.0])
SIDES = Modes((Split(np.eye(4)[3]),))


def values(points):
    """The first is held in a box. The second is seen through a curve, and shifted by a switch."""
    z = ndtri(points)
    return np.column_stack([z[:, 0], np.exp(z[:, 1] + (z[:, 3] > 0))])


SEEN = Term("seen", log_density=lambda value: stats.norm.logpdf(np.log(value), 1, 0.3), link="log")
PROBLEM = FunctionProblem(4, [Term("held", 0.5, 1.5), SEEN], values)
MASSES = (ndtr(1.5) - ndtr(0.5)) * stats.norm.pdf([1, 0], 0, math.hypot(1, 0.3)) / 2  # of the switch's sides


@pytest.fixture(scope="module", autouse=True)
def brief_training():
    """A poor surrogate must be as right as a good one."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "FIRST_TRAINING": 60,
            "TRAINING": 20,
            "LIGHT_TRAINING": 20,
            "MOST_LEAPFROG_STEPS": 12,
        }.items():
            patch.setattr(learned_moves, name, value)
        yield


@pytest.fixture(scope="module")
def moved(brief_training):
    """Exact draws of the posterior, and a kernel that has moved a copy of them."""
    rng, count, evaluator = np.random.default_rng(0), 2000, Evaluator(PROBLEM)
    is_on = rng.random(count) < MASSES[1] / MASSES.sum()
    held, noise = stats.truncnorm(0.5, 1.5).rvs(count, random_state=rng), rng.standard_normal((3, count))
    seen = (1 - is_on) / 1.09 + noise[0] * 0.3 / math.sqrt(1.09)
    start = evaluator.evaluate(np.column_stack([held, seen, noise[1], np.where(is_on, 1, -1) * abs(noise[2])]))
    tuning = LearnedKernel.first_tuning(evaluator, start, SWITCHES, rng)
    kernel = LearnedKernel(evaluator, Ensemble(start, np.arange(count) % 2 == 0, POSTERIOR, SIDES), tuning, rng)
    for _ in range(2):
        kernel.adapt()
        for _ in range(4):
            kernel.step()
    return start, kernel


def test_they_keep_a_posterior_with_a_constraint_and_a_switch(moved):
    start, kernel = moved
    z = kernel.particles.z
    is_on = z[:, 3] > 0
    assert kernel.particles.accepted.all() and np.corrcoef(start.z[:, 0], z[:, 0])[0, 1] < 0.3
    assert is_on.mean() == pytest.approx(MASSES[1] / MASSES.sum(), abs=0.03)
    assert stats.kstest(z[:, 0], stats.truncnorm(0.5, 1.5).cdf).pvalue > 0.001
    assert stats.kstest((z[:, 1] - (1 - is_on) / 1.09) * math.sqrt(1.09) / 0.3, "norm").pvalue > 0.001


@pytest.mark.parametrize("level", [POSTERIOR, Level(tolerance=0.2)])
def test_the_energys_gradients_are_its_slopes(moved, level):
    _, kernel = moved
    energy = kernel.tuning.energy(PROBLEM, kernel.particles, level)
    z = kernel.particles.z[:200] + np.outer(np.linspace(-1, 1, 200), [1, 0, 0, 0])  # many are outside the box
    step = 2e-3  # as short as 32 bits allow. A few points have a kink within it
    rises = [at_rows(energy, z + step * axis)[0] - at_rows(energy, z - step * axis)[0] for axis in np.eye(4)[:3]]
    gradients = at_rows(energy, z)[1]
    assert np.isclose(gradients[:, :3], np.transpose(rises) / (2 * step), rtol=0.03, atol=0.03).mean() > 0.97
    assert abs(gradients[:, 0]).max() > 1 and not gradients[:, 3].any()


def test_annealing_over_the_surrogate_gives_each_modes_mass(moved):
    _, kernel = moved
    rng = np.random.default_rng(1)
    for mode, mass in enumerate(MASSES):
        found = bridge_by_annealing(
            kernel.evaluator, replace(kernel.tuning, needs_shear=False), kernel.ensemble, mode, rng
        )
        assert found.error < 0.1 and found.value == pytest.approx(math.log(mass), abs=3.5 * found.error)


def test_a_shear_moves_particles_along_a_ridge_that_is_thinner_than_the_surrogates_error(monkeypatch):
    """The last axis follows the others to within `width`, so exact draws are easy. No surrogate learns the ripple."""
    monkeypatch.setattr(learned_moves, "FIRST_TRAINING", 400)  # enough for the slope across the ridge
    rng, count, width = np.random.default_rng(0), 2000, 0.01

    def bend(z):
        return 0.1 * np.sin(20 * z[:, 0]) + 0.5 * z[:, 1]

    seen = Term("seen", log_density=lambda value: stats.norm.logpdf(value, 0, width))
    problem = FunctionProblem(3, [seen], lambda points: (ndtri(points[:, 2]) - bend(ndtri(points)))[:, None])
    free = rng.standard_normal((400_000, 2))
    chances = stats.norm.pdf(bend(free))
    free = free[rng.random(len(free)) < chances / chances.max()]
    evaluator, halves = Evaluator(problem), np.arange(count) % 2 == 0
    start = evaluator.evaluate(np.column_stack([free[:count], bend(free[:count]) + width * rng.standard_normal(count)]))

    tuning = LearnedKernel.first_tuning(evaluator, start, np.full(3, np.nan), rng)
    across = evaluator.evaluate(start.z + [0, 0, 0.3] * rng.standard_normal((count, 3)))
    tuning = replace(tuning, surrogate=tuning.surrogate.shown(problem, across))
    ensemble, moved = Ensemble(start, halves, POSTERIOR, Modes()), {}
    for needs_shear in False, True:
        first = replace(tuning, needs_shear=needs_shear)
        kernel = LearnedKernel(evaluator, ensemble, first, rng)
        kernel.adapt()
        moved[needs_shear] = sum(kernel.step() for _ in range(5))
    assert moved[True] > max(3 * moved[False], count)
    assert stats.kstest(kernel.particles.values[:, 0] / width, "norm").pvalue > 0.001
    assert stats.kstest(kernel.particles.z[:, 1], free[count:, 1]).pvalue > 0.001

    found = bridge_by_annealing(evaluator, kernel.tuning, ensemble, 0, rng)
    assert found.error < 0.2 and found.value == pytest.approx(math.log(chances.mean()), abs=3.5 * found.error)


def test_a_search_that_is_stopped_and_resumed_ends_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr("hivcal.store.checkpoints.LEAST_SECONDS_APART", 0)
    problem = FunctionProblem(3, [Term("a", 1.0, 1.5), Term("b", 1.0, 2.0)], lambda points: ndtri(points[:, :2]))
    settings, whole = SubsetSettings(replicates=4, particles=60, moves="learned"), Control(1)
    expected = subset_search(problem, 240, settings, whole)
    stopped = Control(1, max_simulations=6000, checkpoints=StoredCheckpoints(tmp_path, "key"))
    subset_search(problem, 240, settings, stopped)
    spent = []
    resumed = replace(Control(1, checkpoints=stopped.checkpoints), progress=lambda status, count: spent.append(count))
    found = subset_search(problem, 240, settings, resumed)
    assert stopped.stopped_by and sum(spent) < whole.simulations - learned_moves.FIRST_EXAMPLES
    assert np.array_equal(found.z, expected.z) and found.accepted.witness == expected.accepted.witness
