"""The searches and methods on real studies."""

import numpy as np
import pytest
from coverage_study import intervals
from helpers import SMALL, append, assert_same_tables, edit
from scipy import stats

import hivcal
from hivcal.inference.control import Control
from hivcal.inputs.study.settings import METHODS, SmcSettings

QUICK = "[imis]\nresample = 500\nfirst_draws = 500\n[imis-flat]\nbatches = 3\nfirst_draws = 300\nstages = 5"


def test_subset_agrees_with_the_hypercube_on_dakar():
    cube, subset = hivcal.sample("dakar", 150_000), hivcal.sample("dakar", search="subset", size=1000)
    assert cube.info["acceptance_rate"] == pytest.approx(0.0125, rel=0.08)
    error = np.hypot(subset.info["acceptance_rate_error"], cube.info["acceptance_rate_error"])
    assert abs(subset.info["acceptance_rate"] - cube.info["acceptance_rate"]) < 3 * error
    varying = [prior.column for prior in hivcal.load_study("dakar").priors.leaders]
    assert stats.ks_2samp(cube.samples[varying], subset.samples[varying]).pvalue.min() > 0.001 / len(varying)
    assert cube.rejections.rejected.sum() + len(cube.samples) == 150_000


def test_sir_collapses_on_yaounde_and_says_so(cli):
    assert 1.5e-5 < cli("sample", "yaounde", "-n", "1e6", "--json").json["acceptance_rate"] < 5e-5
    result = cli("fit", "runs/yaounde", "--method", "sir", "--years", "2018", "--json")
    assert result.json["ess"] < 10 and result.json["converged"] is False and "collapsed" in result.err
    posterior = hivcal.open_run("runs/yaounde").posterior
    assert list(posterior.draw) == list(range(1000)) and posterior.prior_draw.nunique() < 30


def test_smc_imis_and_sir_agree(fitted_once):
    others = [hivcal.fit(SMALL, method="imis", years=2020), hivcal.fit(SMALL, method="sir", n=4e6, years=2020)]
    assert fitted_once.info["converged"] and others[0].info["converged"]
    for other in others:
        error = np.hypot(fitted_once.info["log_evidence_error"], other.info["log_evidence_error"])
        assert abs(other.info["log_evidence"] - fitted_once.info["log_evidence"]) < 3.5 * error
        width = fitted_once.targets.upper - fitted_once.targets.lower
        assert (abs(other.targets["median"] - fitted_once.targets["median"]) < 0.2 * width).all()


def test_90_percent_intervals_cover_the_truth_and_contract():
    settings = SmcSettings(replicates=4, particles=60, max_sweeps=20)
    low, truth, high, width_before = intervals(hivcal.load_study(SMALL), 20, Control(1), settings)
    covers, narrowing = ((low <= truth) & (truth <= high)).mean(axis=0), np.median((high - low) / width_before, axis=0)
    assert covers[:-1].mean() == pytest.approx(0.9, abs=0.07) and covers[-1] >= 0.7
    assert narrowing[:-1].min() < 0.85 and narrowing[-1] < 0.5


def test_the_readmes_fit_converges_by_learned_moves_in_77_dimensions(cli):
    info = cli("fit", "yaounde", "--years", 2018, "--json").json
    run = hivcal.open_run("runs/yaounde")
    assert info["converged"] and info["ess"] >= 400 and info["step"] == hivcal.load_study("yaounde").step
    assert run.posterior.accepted.all() and (run.stages.moves == "learned").all()
    assert info["acceptance_rate"] == pytest.approx(2.4e-5, rel=0.5)  # as in a hypercube of 20 million draws
    assert run.posterior.log_likelihood.median() > run.samples.log_likelihood.quantile(0.95)


@pytest.mark.parametrize(("method", "search"), [*((method, "subset") for method in METHODS), ("sir", "lhs")])
def test_the_same_seed_gives_the_same_tables_for_any_workers(small, method, search):
    append(small / "study.toml", f"[fit]\ndraws = 30000\n{QUICK}")
    one, three = (hivcal.fit(small, method=method, search=search, size=50, years=2020, workers=n) for n in (1, 3))
    assert_same_tables(one.path, three.path)
    assert len(one.posterior) == 50 and one.posterior.accepted.all()
    assert not (one.info["converged"] and method in ("rank", "imis-flat"))


def test_another_seed_gives_other_draws():
    one, other = (hivcal.sample(SMALL, 2000, seed=seed).samples for seed in (1, 2))
    assert not set(one.survival) & set(other.survival)


def test_rank_keeps_the_likeliest_100_of_1000():
    run = hivcal.fit(SMALL, method="rank", years=2020)
    assert len(run.samples) == 1000
    assert list(run.posterior.prior_draw) == list(run.samples.nlargest(100, "log_likelihood").draw)


def test_a_size_with_no_n_is_reached_by_a_pilot():
    assert 500 <= len(hivcal.sample(SMALL, size=500).samples) < 1000


def test_smc_finds_its_own_start_and_leaves_the_sample_alone():
    sampled = hivcal.sample(SMALL, 500)
    before = sampled.samples
    run = hivcal.fit(sampled, size=20, years=2020)
    assert run.info["converged"] and "a subset search found them" in run.info["warnings"][0]
    assert run.samples.equals(before)


@pytest.mark.parametrize("command", ["sample", "fit"])
def test_a_hypercube_that_accepts_nothing_names_the_targets(small, cli, command):
    append(small / "targets.csv", "prevalence,clients,1990,,,,,,,0.999,,,,")
    errors = cli(command, small, "-n", 1000, *["--method", "sir"] * (command == "fit"), expect=3).err
    assert "prevalence, clients, 1990: rejected 1,000 of the 1,000 left" in errors
    assert hivcal.open_run("runs/small").rejections.rejected.max() == 1000


@pytest.mark.parametrize("command", ["fit", "check"])
def test_constraints_in_conflict_are_named(small, cli, command):
    append(small / "targets.csv", "prevalence,women,2010,,,,,,,,0.039,,,\nprevalence,men,2010,,,,,,,,0.039,,,")
    append(small / "targets.csv", "prevalence,all,2010,,,,,,,0.04,,,,")
    result = cli(command, small, expect=3)
    message = (result.err + result.out).partition("no draw met these 3 constraints")[2]
    assert all(f"prevalence, {people}, 2010" in message for people in ("all", "women", "men"))
    assert "too low" in message and "fsw" not in message


def test_a_likelihood_of_zero_everywhere_names_its_target(small, cli):
    append(small / "targets.csv", "on_art,all,1990,0.5,,,,100,,,,,,")
    assert "likelihood of 0, from: on_art, all, 1990" in cli("fit", small, expect=3).err


def test_a_stopped_fit_keeps_its_results_and_resumes(fitted_once, cli):
    arguments = "fit", SMALL, "--size", 200, "--json"
    stopped = cli(*arguments, "--max-simulations", 30_000).json
    assert stopped["simulations"] <= 30_000 and "--max-simulations" in stopped["verdict"] and not stopped["converged"]
    assert len(hivcal.open_run("runs/small").posterior) == 200
    assert cli(*arguments).json["simulations"] == fitted_once.info["simulations"]
    assert_same_tables("runs/small", fitted_once.path)


def test_a_budget_stops_a_hypercube_inside_a_chunk(cli):
    assert cli("sample", SMALL, "-n", 1e6, "--max-simulations", 20_001, "--json").json["draws"] == 20_001
    assert "stopped the search after 20,001" in cli("fit", "runs/small", "--method", "filter", "--size", 9).err
    assert cli("sample", SMALL, "-n", 1e8, "--max-time", 1, "--json", "--out", "timed").json["draws"] < 1e8


def test_check_finds_what_is_out_of_reach_and_a_step_that_is_too_long(small):
    good = hivcal.check(small)
    assert good.info["acceptance_rate"] == pytest.approx(0.039, rel=0.35) and good.info["step_error"] < 1e-3
    assert not good.targets.is_out_of_reach.any()
    append(small / "targets.csv", "size,all,2000,900000,890000,910000,,,,,,normal,,")
    edit(small / "priors.csv", "2016,uniform,,0.05,0.5", "2004,uniform,,1,2")
    edit(small / "targets.csv", "on_art,all,2018", "on_art,all,2004.5")
    bad = hivcal.check(small, step=1)
    assert list(bad.targets.query("is_out_of_reach").indicator)[:1] == ["size"]
    assert any("Set step" in advice for advice in bad.info["advice"])


def test_a_prior_that_the_data_overrule_is_named(small, fitted_once):
    edit(small / "priors.csv", "noncommercial_rate,,uniform,,0.05,0.25,,", "noncommercial_rate,,normal,0.6,,,0.05,")
    (warning,) = (text for text in hivcal.fit(small, size=100).info["warnings"] if "conflict" in text)
    assert "noncommercial_rate" in warning and not fitted_once.info["warnings"]
