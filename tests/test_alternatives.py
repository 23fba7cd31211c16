"""A constraint that any of several rows can meet."""

import math

import numpy as np
import pytest
from helpers import SMALL
from scipy.special import ndtr, ndtri

import hivcal
from hivcal import HivcalError
from hivcal.analysis.fit_checks.influence import tightened_bounds
from hivcal.inference import FunctionProblem, StudyProblem, Term
from hivcal.inference.columns import at_rows
from hivcal.inference.control import Control, Evaluator
from hivcal.inference.kernels.learned.energy import Energy
from hivcal.inference.kernels.learned.surrogate import Surrogate
from hivcal.inference.particles import Level
from hivcal.inference.search.conflicts import smallest_conflict
from hivcal.inference.search.subset import subset_search
from hivcal.inputs.study.settings import SubsetSettings

HEADER = "indicator,population,year,min,max,any_of,use,estimate,n"
EITHER = [Term("first", 2.5, any_of="high"), Term("held", -1, 1), Term("third", 2.8, any_of="high")]


def study_with(tmp_path, *rows, **options):
    lines = [row + "," * (HEADER.count(",") - row.count(",")) for row in (HEADER, *rows)]
    (tmp_path / "targets.csv").write_text("\n".join(lines) + "\n")
    return hivcal.load_study(SMALL, targets=tmp_path / "targets.csv", **options)


def test_the_miss_is_that_of_the_nearest_alternative():
    problem = FunctionProblem(3, EITHER, lambda points: points)
    found = problem.evaluate(np.array([[3, 0, 0], [0, 0, 3], [2, 0, 0], [0, 0, 2.7], [0, 2, 3]], float))
    np.testing.assert_allclose(found.miss, [0, 0, 0.5, 0.1, 0.5])
    assert [problem.reasons[index] for index in found.first_missed[2:]] == ["first or third"] * 2 + ["held"]


def test_subset_search_finds_the_chance_of_either_and_the_share_of_each():
    found = subset_search(FunctionProblem(3, EITHER, ndtri), 2000, SubsetSettings(), Control(seed=1))
    first, third = ndtr(-2.5), ndtr(-2.8)
    either = first + third - first * third
    assert found.accepted.log_rate == pytest.approx(math.log(either * (ndtr(1) - ndtr(-1))), abs=0.25)
    assert np.mean(found.z[:, 0] >= 2.5) == pytest.approx(first / either, abs=0.1)


def test_learned_moves_feel_only_the_nearest_wall(monkeypatch):
    problem = FunctionProblem(3, EITHER, ndtri)
    particles = Evaluator(problem).evaluate(np.random.default_rng(0).standard_normal((50, 3)))
    blank = Surrogate(**dict.fromkeys(Surrogate.__dataclass_fields__, np.full(3, 0.1)))
    monkeypatch.setattr(Surrogate, "__call__", lambda self, z: (z, lambda gradients: gradients))
    points = np.array([[3.0, 0, 0], [0, 0, 3], [2, 0, 0]])
    energy, gradients = at_rows(Energy(problem, blank, particles, Level(), 0.1), points)
    assert energy[0] == energy[1] == 0 < energy[2]
    assert not gradients[:2].any() and gradients[2, 0] < 0 and gradients[2, 2] == 0


def test_a_conflict_names_every_alternative_and_one_that_can_be_met_is_none():
    def conflict(third):
        terms = [Term("first", 2, any_of="high"), Term("held", -1, 1), Term("third", third, any_of="high")]
        problem = FunctionProblem(1, terms, lambda points: np.repeat(ndtri(points), 3, axis=1))
        return smallest_conflict(Evaluator(problem), np.zeros((1, 1)))

    held, either = conflict(3)
    assert (held.term.label, either.term.label, either.alternatives[0].term.label) == ("held", "third", "first")
    assert conflict(0.5) == []


def test_early_rejection_waits_for_the_last_alternative(tmp_path):
    rows = "prevalence,fsw,1995,0.1,0.4,early", "prevalence,all,2000,,0.2", "prevalence,fsw,2005,0.1,0.4,EARLY"
    problem = StudyProblem(study_with(tmp_path, *rows))
    points = np.random.default_rng(0).random((2000, problem.dimensions))
    early, full = problem.evaluate(points, tolerance=0.0), problem.evaluate(points)
    first, overall, last = full.values.T
    in_1995, in_2005 = (first >= 0.1) & (first <= 0.4), (last >= 0.1) & (last <= 0.4)
    assert (in_1995 & ~in_2005 & early.accepted).any() and (in_2005 & ~in_1995 & early.accepted).any()
    assert np.array_equal(early.accepted, (in_1995 | in_2005) & (overall <= 0.2))
    assert np.array_equal(early.first_missed, full.first_missed)
    np.testing.assert_allclose(full.miss, problem.counted_misses(full.values).sum(axis=1))

    screened, exact = (hivcal.sample(problem.study, 2000, exact=exact) for exact in (False, True))
    assert screened.samples.equals(exact.samples)
    assert exact.rejections.reason.iloc[-1] == "prevalence, fsw, 1995 or prevalence, fsw, 2005"
    assert exact.rejections.rejected.sum() + len(exact.samples) == 2000


def test_check_shows_them_and_isnt_put_off_by_one_that_cant_be_met(tmp_path, cli):
    study_with(tmp_path, "prevalence,fsw,1995,0.1,0.4,early", "size,fsw,2005,0,1,early")
    assert "(any of: early)" in cli("check", SMALL, "--targets", "targets.csv", "-n", 200).out


def test_a_bound_presses_only_on_sets_that_need_it(tmp_path):
    study = study_with(tmp_path, "prevalence,fsw,1995,0.1,0.4,early", "prevalence,fsw,2005,0.1,0.4,early")
    (change,) = tightened_bounds(study, np.array([[0.1, 0.25], [0.1, 0.9], [0.25, 0.9]]))
    assert list(np.isinf(change.log_weights)) == [False, True, False]


def test_alternatives_are_held_out_together(tmp_path):
    study = study_with(tmp_path, "prevalence,all,1990,,0.2", "prevalence,fsw,1995-1997,0.1,0.4,early")
    assert [row.year for row in study.targets.held_out_after(1996).fitted] == [1990]


@pytest.mark.parametrize(
    ("second", "row", "column"),
    [
        ("prevalence,fsw,2005,0.1,0.4,erly", 2, "any_of"),
        ("prevalence,fsw,2005,,,early", 3, "any_of"),
        ("prevalence,fsw,2005,0.1,0.4,early,fit,0.2,100", 3, "any_of"),
        ("prevalence,fsw,2005,0.1,0.4,early,validate", 3, "use"),
    ],
)
def test_a_slip_is_located(tmp_path, second, row, column):
    with pytest.raises(HivcalError, match=f"row {row}.*{column}"):
        study_with(tmp_path, "prevalence,fsw,1995,0.1,0.4,early", second)
