"""Samplers go far into the prior's tails, so the default steps must hold there too."""

import numpy as np
import pytest
from helpers import edit

import hivcal
from hivcal.inference import StudyProblem
from hivcal.inference.gaussian import to_cube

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
    assert found["step_error"] == pytest.approx((1 - 1 + 1 / 2 - 1 / 6 + 1 / 24) ** 4 / np.exp(-4) - 1, rel=1e-3)
    # At a half and a quarter, that formula gives errors of 0.0032 and 0.00016.
    assert any("Set step = 0.25 " in line for line in found["advice"])
