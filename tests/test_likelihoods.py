"""Distributions for the observation, spreads that are parameters, and counts between two times."""

import math
import sys
from dataclasses import replace
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, append
from scipy import stats

import hivcal
from hivcal.analysis.data_checks.lognormals import lognormal_warnings
from hivcal.analysis.summaries import target_values
from hivcal.errors import HivcalError
from hivcal.inference import StudyProblem
from hivcal.inference.columns import at_rows
from hivcal.inference.likelihoods import log_density
from hivcal.inputs.study.target import Target
from hivcal.report.tables.bands import targets_on_curves

sys.path.insert(0, str(ROOT))
coverage = import_module("benchmarks.likelihoods")

HEADER = "indicator,from_year,year,estimate,likelihood,sd,dispersion,shape,ci_low,ci_high,unit,site"
MEANS = np.array([0.3, 4.0, 11.5, 60.0])
# Each target's numbers, and the distribution of its estimate about a mean.
OBSERVED = {
    "poisson": ({}, stats.poisson),
    "negative_binomial": ({"dispersion": 2.5}, lambda mean: stats.nbinom(2.5, 2.5 / (2.5 + mean))),
    "log_error": ({"sd": 0.3}, lambda mean: stats.lognorm(0.3, scale=mean)),
    "student_t": ({"sd": 2.0, "shape": 3.0}, lambda mean: stats.t(3, mean, 2)),
}


def target(likelihood, estimate, **numbers):
    return Target(2000, "events", likelihood=likelihood, estimate=estimate, **numbers)


@pytest.mark.parametrize("likelihood", OBSERVED)
def test_a_density_and_its_draws_are_scipys(likelihood):
    numbers, about = OBSERVED[likelihood]
    one = target(likelihood, 12.0, **numbers)
    is_count = one.form.is_for_counts
    expected = about(MEANS).logpmf(12) if is_count else about(MEANS).logpdf(12)
    np.testing.assert_allclose(log_density(one)(MEANS), expected, rtol=1e-12)
    assert log_density(one)(np.array([np.nan]))[0] == -np.inf
    drawn = one.form.draw(one, np.full(20_000, 11.5), 1.0, np.random.default_rng(1))
    levels = about(11.5).ppf([0.025, 0.25, 0.5, 0.75, 0.975])
    np.testing.assert_allclose((drawn[:, None] <= levels).mean(axis=0), about(11.5).cdf(levels), atol=0.012)


def test_counts_at_their_limits():
    for one in target("poisson", 0.0), target("negative_binomial", 0.0, dispersion=3.0):
        assert log_density(one)(np.array([0.0, -1.0])).tolist() == pytest.approx([0, -np.inf])
        assert log_density(replace(one, estimate=1.0))(np.array([0.0]))[0] == -np.inf
    nearly_poisson = log_density(target("negative_binomial", 12.0, dispersion=1e14))
    np.testing.assert_allclose(nearly_poisson(MEANS), stats.poisson(MEANS).logpmf(12), rtol=1e-9)


def test_log_error_peaks_at_its_estimate_and_lognormal_below():
    values, s = np.linspace(50, 110, 60_001), 0.4
    assert values[log_density(target("log_error", 100.0, sd=s))(values).argmax()] == pytest.approx(100)
    lognormal = target("lognormal", 100.0, sd=100 * math.sqrt(math.expm1(s * s)))
    assert values[log_density(lognormal)(values).argmax()] == pytest.approx(100 * math.exp(-1.5 * s * s), rel=1e-4)


@pytest.fixture
def decay(tmp_path):
    """Writes a study of people who leave at a constant rate. Its priors have a `spread`, if a row names that."""

    def write(*rows):
        case = replace(coverage.CASES["poisson"], spread_mean=0.3 if "spread" in "".join(rows) else 0)
        folder = coverage.write_study(tmp_path / "decay", case, pd.DataFrame())
        (folder / "targets.csv").write_text("\n".join([HEADER, *(row + "," * (11 - row.count(",")) for row in rows)]))
        return folder

    return write


MIXED = (
    "cumulative_events,2000,2001,31,poisson",
    "cumulative_events,2001.25,2003.5,52,negative_binomial,,1/spread",
    "cumulative_events,,2004,95,poisson",
    "cumulative_events,2002,2008,90,negative_binomial,,20",
    "waiting,,2003.5,230,log_error,spread",
    "waiting,,2009,110,student_t,15,,4",
)


def by_scipy(sets):
    """The values and the log densities of MIXED, in the order of their years."""
    spread = sets["spread"]
    left = {t: sets["people"] * np.exp(-sets["hazard@2000"] * t) for t in (0, 1, 1.25, 2, 3.5, 4, 8, 9)}
    values = [left[0] - left[1], left[1.25] - left[3.5], left[3.5], left[0] - left[4], left[2] - left[8], left[9]]
    densities = [
        stats.poisson(values[0]).logpmf(31),
        stats.nbinom(1 / spread, 1 / (1 + spread * values[1])).logpmf(52),
        stats.lognorm(spread, scale=values[2]).logpdf(230),
        stats.poisson(values[3]).logpmf(95),
        stats.nbinom(20, 20 / (20 + values[4])).logpmf(90),
        stats.t(4, values[5], 15).logpdf(110),
    ]
    return np.transpose(values), np.transpose(densities)


def test_windows_and_learned_spreads_have_their_closed_form(decay):
    study = hivcal.load_study(decay(*MIXED), step=1 / 16)
    points = np.random.default_rng(1).random((50, 3))
    sets, found = study.priors.sets_at(points), StudyProblem(study).evaluate(points)
    values, densities = by_scipy(sets)
    np.testing.assert_allclose(found.values[:, :6], values, rtol=1e-7)
    np.testing.assert_array_equal(target_values(study, sets), found.values[:, :6])
    np.testing.assert_allclose(found.log_likelihood, densities.sum(axis=1), rtol=1e-6)


def test_a_window_is_right_when_other_sets_are_rejected_within_it(decay):
    folder = decay(*MIXED)
    targets = pd.read_csv(folder / "targets.csv")
    constraint = pd.DataFrame([{"indicator": "waiting", "year": 2003, "min": 200}])
    pd.concat([targets, constraint]).to_csv(folder / "targets.csv", index=False)
    study, points = hivcal.load_study(folder, step=1 / 16), np.random.default_rng(1).random((50, 3))
    found = StudyProblem(study).evaluate(points, tolerance=0.0)
    expected = by_scipy(study.priors.sets_at(points))[1].sum(axis=1)
    assert 10 < found.accepted.sum() < 40
    np.testing.assert_allclose(found.log_likelihood[found.accepted], expected[found.accepted], rtol=1e-6)


def test_survey_error_widens_fixed_spreads_and_leaves_learned_ones_alone(decay):
    folder, points = decay(*MIXED), np.random.default_rng(1).uniform(0.3, 0.7, (6, 3))
    pd.read_csv(folder / "targets.csv").assign(extra_sd=[0.2, None, 0.2, 0.2, None, 0.2]).to_csv(
        folder / "targets.csv", index=False
    )
    study = hivcal.load_study(folder, survey_error=True)
    values, densities = by_scipy(study.priors.sets_at(points))
    noise, weights = np.polynomial.hermite_e.hermegauss(150)
    for column, row in enumerate(study.targets.rows):
        if not row.has_learned_spread:
            noisy = log_density(row)(values[:, column, None] * np.exp(0.2 * noise))
            densities[:, column] = np.log(np.exp(noisy) @ weights / weights.sum())
    np.testing.assert_allclose(StudyProblem(study).evaluate(points).log_likelihood, densities.sum(axis=1), atol=0.1)


@pytest.mark.parametrize("survey_error", [False, True])
def test_the_smooth_likelihood_follows_a_learned_spread(decay, survey_error):
    rows = [row for row in MIXED if "spread" in row or not survey_error] + [MIXED[0]]
    problem = StudyProblem(hivcal.load_study(decay(*dict.fromkeys(rows)), survey_error=survey_error))
    found = problem.evaluate(np.random.default_rng(1).uniform(0.35, 0.65, (64, 3)))
    linked = problem.linked(found.values)
    smooth, gradients = at_rows(problem.smooth_log_likelihood(linked), linked)
    assert np.std(smooth - found.log_likelihood) < 0.1 * np.std(found.log_likelihood)
    for term in 1, -1:  # a row whose dispersion is learned, and the spread itself
        step = 1e-5 * np.eye(linked.shape[1])[term]
        exact = (problem.log_likelihood(problem.unlinked(linked + step)) - found.log_likelihood) / 1e-5
        np.testing.assert_allclose(gradients[:, term], exact, atol=0.15 * abs(exact).max())


def test_a_fit_agrees_with_importance_sampling_and_checks_each_set_by_its_own_spread(decay, cli, no_figures):
    folder = decay(*MIXED, "cumulative_events,2010,2012,20,negative_binomial,,1/spread")
    append(folder / "study.toml", "hold_out_after = 2009\n[smc]\nreplicates = 8\nparticles = 100")
    run = hivcal.fit(folder, size=400, years=2020, workers=1)
    prior = hivcal.load_study(folder).priors.sets_at(np.random.default_rng(1).random((40_000, 3)))
    weights = np.exp(by_scipy(prior)[1].sum(axis=1))
    assert run.info["log_evidence"] == pytest.approx(math.log(weights.mean()), abs=0.2)
    for name in prior.columns:
        expected = np.average(prior[name], weights=weights)
        assert run.posterior[name].mean() == pytest.approx(expected, abs=0.25 * run.posterior[name].std())

    sets = {name: run.posterior[name].to_numpy() for name in prior.columns}
    exported = run.to_arviz()
    np.testing.assert_allclose(exported.log_likelihood.estimate[0], by_scipy(sets)[1], atol=1e-3)
    assert "spread" in exported.posterior and exported.observed_data.from_year[1] == 2001.25

    held = run.targets.iloc[-1]
    mean = sets["people"] * (np.exp(-10 * sets["hazard@2000"]) - np.exp(-12 * sets["hazard@2000"]))
    new = stats.nbinom(1 / sets["spread"], 1 / (1 + sets["spread"] * mean))
    assert held.held_out and new.cdf(held.predictive_upper).mean() == pytest.approx(0.975, abs=0.01)
    drawn = targets_on_curves(run).iloc[-1]
    assert (drawn.indicator, drawn.year, drawn.estimate) == ("Events", 2011, 10)

    influence = hivcal.diagnose(run.path, workers=1).influence.query("kind == 'target' and target == 2").iloc[0]
    output = run.table("bands").query("indicator == 'waiting' and year == 2009")
    assert influence.output == "waiting, all, 2009" and output.lower.item() < influence["mean"] < output.upper.item()
    left = sets["people"] * np.exp(-9 * sets["hazard@2000"])
    without = np.average(left, weights=np.exp(-by_scipy(sets)[1][:, 2]))
    assert influence.new_mean == pytest.approx(without, abs=0.02 * left.std())

    again = hivcal.simulate(folder, run.path / "posterior.parquet", years=2020, out="again")
    np.testing.assert_allclose(again.posterior.log_likelihood, run.posterior.log_likelihood)
    assert "2001.25 to 2003.5" in cli("check", folder, "--workers", 1).out


@pytest.mark.parametrize("name", ["negative_binomial-learned", "poisson-walk"])
def test_intervals_cover_the_truth_and_contract(name):
    _, is_covered, widths = zip(*coverage.outcomes(coverage.CASES[name], 25, draws=8000), strict=True)
    assert np.mean(is_covered) == pytest.approx(0.9, abs=0.09)
    assert np.median(widths) < 0.7


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("cumulative_events,2000,2001,12.5,poisson", "estimate: 12.5 is not a whole number.* choose log_error"),
        ("cumulative_events,2000,2001,-3,poisson", "estimate: -3 is negative"),
        ("cumulative_events,2000,2001,12,negative_binomial,,0", "dispersion: 0 is too small.* use poisson"),
        ("cumulative_events,2000,2001,12,negative_binomial", "dispersion: .* needs dispersion"),
        ("cumulative_events,2005,2001,12,poisson", "from_year: the count from 2005 to 2001 runs backwards. Swap"),
        ("cumulative_events,2001,2001,12,poisson", "from_year: .* takes no time. For the calendar year"),
        ("cumulative_events,1995,2001,12,poisson", "from_year: 1995 is before the run"),
        ("cumulative_events,2000,2003/04,12,poisson", "year: '2003/04' is not one date"),
        ("events,2000,2001,12,poisson", "from_year: .* Put cumulative_events under indicator"),
        ("waiting,,2001,0,log_error,0.1", "estimate: .* above 0"),
        ("waiting,,2001,300,log_error,45", "sd: 45 is too large .* the sd of the log"),
        ("waiting,,2001,300,student_t,45", "shape: .* needs shape"),
        ("waiting,,2001,300,student_t,45,,0", "shape: 0 is too small"),
        ("waiting,,2001,300,lognormal,people", "sd: 'people' is not a number.* log_error"),
        ("waiting,,2001,300,normal,peple", "sd: 'peple' .* no prior. Did you mean 'people'"),
        ("waiting,,2001,300,normal,hazard", "sd: hazard changes with time"),
        ("waiting,,2001,300,normal,spread,,,,,,Kisumu", "site: this row learns its scatter"),
    ],
)
def test_a_bad_row_gets_its_place_and_a_fix(decay, row, message):
    with pytest.raises(HivcalError, match=f"targets.csv, row 2, column {message}") as raised:
        hivcal.load_study(decay(row))
    assert not raised.value.others


def test_spreads_from_intervals_units_and_fixed_parameters(decay):
    folder = decay(
        "waiting,,2001,2,log_error,0.15,,,,,thousands",
        "waiting,,2002,200,log_error,,,,100,400",
        "waiting,,2003,-4,student_t,,,4,-14,6",
        "waiting,,2004,1.1,negative_binomial,,1 / Phi inv,,,,thousands",
    )
    append(folder / "priors.csv", "phi_inv,,fixed,0.25,,,,")
    first, second, third, fourth = hivcal.load_study(folder).targets.rows
    assert (first.estimate, first.sd, first.standard_error) == (2000, 0.15, 300)
    assert stats.lognorm(second.sd, scale=200).interval(0.95) == pytest.approx((100, 400))
    assert stats.t(4, -4, third.sd).interval(0.95) == pytest.approx((-14, 6))
    assert (fourth.estimate, fourth.dispersion, fourth.has_learned_spread) == (1100, 4, False)


def test_from_year_beside_a_survey_is_ignored_with_a_warning(decay):
    targets = hivcal.load_study(decay("waiting,2000,2001,200,normal,10")).targets
    assert not targets.rows[0].has_window and "column from_year" in targets.warnings[0]


def test_init_keeps_walks_windows_and_named_spreads(tmp_path):
    example = ROOT / "examples/back-calculation"
    hivcal.init(example, tmp_path / "copy", xlsx=True)
    one, copy = hivcal.load_study(example), hivcal.load_study(tmp_path / "copy")
    assert [row.label for row in copy.targets.rows] == [row.label for row in one.targets.rows]
    points = np.random.default_rng(1).random((4, len(one.priors.leaders)))
    np.testing.assert_array_equal(*(StudyProblem(study).evaluate(points).log_likelihood for study in (one, copy)))


def test_check_warns_only_where_lognormal_would_move_the_answer(decay, cli):
    def rows(count, likelihood, sd):
        return [f"waiting,,{2001 + year},200,{likelihood},{sd}" for year in range(count)]

    for harmless in rows(1, "lognormal", 20), rows(16, "lognormal", 2), rows(16, "log_error", 0.15):
        assert not lognormal_warnings(hivcal.load_study(decay(*harmless)).targets)
    warning = " ".join(cli("check", decay(*rows(16, "lognormal", 30.17)), "--workers", 1).err.split())
    assert "row 2, column likelihood: lognormal pulls waiting, all to 3.3% below the estimates of rows 2-17" in warning
    assert "0.9 of their joint standard error" in warning and "for this row is 0.15." in warning
