"""Samplers go far into the prior's tails, so the default steps must hold there too."""

import pickle

import numpy as np
import pytest
from helpers import edit
from scipy import stats
from scipy.special import logsumexp, softmax

import hivcal
from hivcal.inference import StudyProblem
from hivcal.inference.gaussian import to_cube
from hivcal.operations.run import copies
from hivcal.operations.run.fitting.verdict import cut_by_floating_point
from hivcal.store.folder import Folder

DECAY = """
from hivcal.flows import Count, Flows, rate

m = Flows("decay", 2000)
people = m.state("people")
m.start(people, 1000)
m.leave(people, m.parameters(leaving=rate).leaving)
MODEL = m.build(indicators=[Count("left", "people")])
"""


@pytest.mark.parametrize("name", ["yaounde", "dakar", "mali", "eswatini", "cotonou", "cote-divoire-2017"])
def test_the_default_step_holds_with_any_one_parameter_at_an_extreme(name):
    study = hivcal.load_study(name)
    axes = np.eye(len(study.priors.leaders))
    points = to_cube(np.vstack([6 * axes, -6 * axes]))
    usual, fine = (StudyProblem(study, step).evaluate(points) for step in (study.step, study.step / 3))
    ran = np.isfinite(usual.miss)
    assert ran.mean() > 0.9
    np.testing.assert_allclose(usual.values[ran], fine.values[ran], rtol=0.01)


@pytest.mark.parametrize(("step", "is_too_long"), [(1, True), (1 / 16, False)])
def test_a_fit_warns_when_its_step_is_too_long(by_hand, step, is_too_long):
    """The model leaves its fastest rate out, so nothing shortens the step."""
    edit(by_hand / "model.py", "return p.commercial_rate + ", "return ")
    edit(by_hand / "priors.csv", "commercial_rate,,uniform,,0.5,4", "commercial_rate,,uniform,,3,4")
    (by_hand / "targets.csv").write_text("indicator,population,year,min,max\nincidence,clients,1988,0,100\n")
    run = hivcal.fit(by_hand, method="filter", n=100, size=30, step=step, years=[2020])
    assert any("step is too long" in warning for warning in run.info["warnings"]) == is_too_long


def test_check_measures_the_steps_error_against_a_closed_form(tmp_path, monkeypatch):
    """RK4 multiplies a state that decays at the rate r by the first five terms of exp(-r h), at each step h."""
    monkeypatch.setenv("HIVCAL_LANES", "python")  # which saves compiling it
    (tmp_path / "model.py").write_text(DECAY)
    (tmp_path / "study.toml").write_text('model = "model.py"\nstep = 1\n')
    (tmp_path / "priors.csv").write_text("parameter,distribution,value\nleaving,fixed,1\n")
    (tmp_path / "targets.csv").write_text("indicator,year,min,max\nleft,2004,0,1000\n")
    found = hivcal.check(tmp_path, 10).info
    assert found["step_error"] == pytest.approx((1 - 1 + 1 / 2 - 1 / 6 + 1 / 24) ** 4 / np.exp(-4) - 1, rel=1e-2)
    # At a half and a quarter, that formula gives errors of 0.0032 and 0.00016.
    assert any("Set step = 0.25 " in line for line in found["advice"])


@pytest.fixture
def quick_decay(tmp_path):
    """One precise count after five lifetimes. The rate cuts the step, so halving `step` changes nothing."""
    (tmp_path / "model.py").write_text(DECAY)
    (tmp_path / "study.toml").write_text('model = "model.py"\nend_year = 2001\n')
    (tmp_path / "priors.csv").write_text("parameter,distribution,low,high\nleaving,uniform,60,140\n")
    left = 1000 * np.exp(-5)
    (tmp_path / "targets.csv").write_text(f"indicator,year,estimate,sd,likelihood\nleft,2000.05,{left},0.05,normal\n")
    return tmp_path


def test_a_fit_shortens_a_step_that_changes_its_posterior_and_keeps_to_it(quick_decay):
    run = hivcal.fit(quick_decay, size=200, years=[2000.05], out=quick_decay / "run")
    sd = 0.05 / (0.05 * 1000 * np.exp(-5))
    assert run.info["converged"] and run.posterior.leaving.mean() == pytest.approx(100, abs=0.25 * sd)
    assert run.info["step"] < 0.01 and any("the fit went on at" in warning for warning in run.info["warnings"])
    assert run.targets["median"][0] == pytest.approx(1000 * np.exp(-5), abs=0.02)
    with Folder.open_to_read(run.path) as folder:
        assert pickle.loads(pickle.dumps(copies.study_of(folder))).step == run.info["step"]  # as a worker gets it
    written = (run.path / "posterior.parquet").stat().st_mtime_ns
    hivcal.fit(quick_decay, size=200, years=[2000.05], out=quick_decay / "run")
    assert (run.path / "posterior.parquet").stat().st_mtime_ns == written


def test_a_method_that_cant_go_on_at_a_shorter_step_isnt_converged(quick_decay):
    run = hivcal.fit(quick_decay, method="sir", n=20_000, size=100, years=[2001])
    assert not run.info["converged"] and "The solver's error has changed the posterior" in run.info["verdict"]
    assert hivcal.check(quick_decay, 50).info["step_error"] > 1


def test_a_prior_isnt_cut_at_8_sd(quick_decay):
    prior, rates, seen = stats.gamma(400, scale=1 / 400), np.linspace(1, 3, 20_001), 1000 * np.exp(-1.72)
    assert prior.sf(1.72) < stats.norm.sf(11)
    (quick_decay / "study.toml").write_text('model = "model.py"\nend_year = 2001\nstep = 0.05\n')
    (quick_decay / "priors.csv").write_text("parameter,distribution,value,sd\nleaving,gamma,1,0.05\n")
    (quick_decay / "targets.csv").write_text(f"indicator,year,estimate,sd,likelihood\nleft,2001,{seen},0.2,normal\n")
    run = hivcal.fit(quick_decay, size=200, years=[2001])
    logs = prior.logpdf(rates) + stats.norm.logpdf(seen, 1000 * np.exp(-rates), 0.2)
    assert run.info["converged"] and run.info["log_evidence"] == pytest.approx(logsumexp(logs, b=1e-4), abs=0.1)
    assert run.posterior.leaving.mean() == pytest.approx(np.average(rates, weights=softmax(logs)), abs=3e-4)


@pytest.mark.parametrize(("prior", "z", "is_cut"), [("gamma", 37, True), ("gamma", 30, False), ("normal", 37, False)])
def test_a_posterior_at_the_end_of_floating_point_is_a_fault(quick_decay, prior, z, is_cut):
    (quick_decay / "priors.csv").write_text(f"parameter,distribution,value,sd\nleaving,{prior},1,0.05\n")
    study = hivcal.load_study(quick_decay)
    faults = cut_by_floating_point(study, study.priors.sets_at_normal(np.array([[z - 0.5], [z]])))
    assert bool(faults) == is_cut


@pytest.mark.parametrize(("rate", "years"), [(1, 4), (200, 0.1), (20, 0.01)])
def test_a_refined_solution_is_finer_whatever_sets_the_step(quick_decay, rate, years):
    """In turn: the study's step, a fast rate, and the first target."""
    (quick_decay / "study.toml").write_text('model = "model.py"\nend_year = 2005\n')
    (quick_decay / "priors.csv").write_text(f"parameter,distribution,value\nleaving,fixed,{rate}\n")
    (quick_decay / "targets.csv").write_text(f"indicator,year,min,max\nleft,{2000 + years},0,1000\n")
    study = hivcal.load_study(quick_decay)
    sets, exact = study.priors.sets_at(np.empty((1, 0))), np.log(1000) - rate * years
    usual, finer = (np.log(StudyProblem(study).evaluate_sets(sets, refinement=n).values[0, 0]) for n in (1, 4))
    assert abs(finer - exact) < abs(usual - exact) / 100
