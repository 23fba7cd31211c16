"""Survey error, the check of fit, `diagnose` and `compare`, as a user meets them."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, SMALL, append

import hivcal
from hivcal.inputs.study.error_groups import error_group_of
from hivcal.inputs.study.targets import Target

CLINICS = SMALL / "clinics.csv"
PREVALENCE = "prevalence, all, 2016"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The clinics pooled, and with survey error."""
    folder = tmp_path_factory.mktemp("clinics")
    pooled = hivcal.fit(SMALL, targets=CLINICS, size=400, out=folder / "pooled", years=2016)
    return pooled, hivcal.fit(pooled, survey_error=True, size=800, out=folder / "noisy", years=2016)


def prevalence_of(run):
    return run.outputs.query("indicator == 'prevalence' and population == 'all'").value


def test_pooled_clinics_converge_and_say_that_they_do_not_fit(runs):
    info = runs[0].info
    assert info["converged"] and info["fits_data"] is False and not info["survey_error"]
    assert "does not fit the data" in info["verdict"] and "--survey-error" in info["verdict"]
    assert any("site cells are ignored" in warning for warning in info["warnings"])


def test_with_survey_error_they_fit_more_widely_and_each_site_has_its_offset(runs):
    pooled, noisy = runs
    assert noisy.info["converged"] and noisy.info["fits_data"] and noisy.info["warnings"] == []
    assert prevalence_of(noisy).std() > 2 * prevalence_of(pooled).std()
    assert list(noisy.posterior) == list(pooled.posterior)
    surveys = pd.read_csv(CLINICS).groupby("site")[["positives", "n"]].sum()
    offsets = noisy.table("survey_error").query("kind == 'offset'").set_index("site")["median"]
    assert offsets.corr(np.log(surveys.positives / surveys.n)) > 0.95


def test_its_sets_can_be_run_again_and_keep_their_likelihoods(runs):
    given = runs[1].posterior[:5]
    again = hivcal.simulate(SMALL, given, targets=CLINICS, survey_error=True, years=2016)
    assert again.posterior.log_likelihood.tolist() == pytest.approx(given.log_likelihood.tolist())


def test_the_log_likelihoods_by_target_add_up(runs):
    by_target = runs[0].table("log_likelihood").groupby("draw").log_likelihood.sum()
    assert by_target.tolist() == pytest.approx(runs[0].posterior.log_likelihood.tolist())


def test_a_run_is_not_refitted_in_place_with_another_likelihood_unless_forced(cli, runs, tmp_path):
    run = shutil.copytree(runs[0].path, tmp_path / "run")
    assert "--force" in cli("fit", run, "--survey-error", expect=2).err
    assert hivcal.open_run(run).info == runs[0].info


def test_held_out_rows_neither_bound_nor_weigh(cli, small):
    append(small / "targets.csv", "prevalence,men,2019,0.9,,,,1000,,0.8,0.95,binomial,fit,Out of any set's reach")
    info = cli("fit", small, "--hold-out-after", 2017, "--method", "sir", "--size", 200, "--json").json
    targets = hivcal.open_run(f"runs/{info['study']}").targets
    assert set(targets.use[targets.year > 2017]) == {"validate"}
    found = {key: info["hold_out"][key] for key in ("surveys", "foreseen", "above", "constraints")}
    assert found == {"surveys": 3, "foreseen": 2, "above": 1, "constraints": 2}


@pytest.mark.parametrize(
    ("year", "words"), [(2018, "nothing to hold out"), (1990, "nothing to fit"), ("soon", "a year")]
)
def test_a_hold_out_must_split_the_rows(cli, year, words):
    assert words in cli("fit", SMALL, "--hold-out-after", year, expect=2).err


def test_a_study_with_survey_error_is_fitted_by_smc_and_splits_its_groups_by_key_population():
    study = hivcal.load_study("senegal", survey_error=True)
    assert (hivcal.load_study("senegal").settings.fit.method, study.settings.fit.method) == ("rank", "smc")
    groups = [error_group_of(study.model, Target(2000, "on_art", people)) for people in ("msmw", "fsw 15-24", "men")]
    assert groups == ["on_art in key populations", "on_art in key populations", "on_art"]


def test_the_study_file_sets_the_priors_of_all_groups_or_of_one(cli, small):
    append(small / "study.toml", "[survey-error]\nmean_site_sd = 0.1\n[survey-error.groups.on_art]\nmean_extra_sd = 1")
    priors = hivcal.load_study(small).error_priors
    found = [tuple(vars(priors.of(group)).values()) for group in ("prevalence", "on_art")]
    assert found == [(0.3, 0.1, 0), (1, 0.1, 0)]
    append(small / "study.toml", "[survey-error.groups.prevalense]")
    assert "prevalence" in cli("fit", small, expect=2).err


@pytest.mark.parametrize(
    ("cells", "column"),
    [("a,other,", "error_group"), ("b,,-0.1", "extra_sd"), ("b,,lots", "extra_sd"), ("#REF!,,", "site")],
)
def test_a_bad_cell_gets_its_file_row_and_fix(tmp_path, cells, column):
    path = tmp_path / "surveys.csv"
    rows = ["indicator,year,estimate,n,site,error_group,extra_sd", "prevalence,2000,0.1,90,a,,"]
    path.write_text("\n".join([*rows, f"prevalence,2001,0.1,90,{cells}"]))
    with pytest.raises(hivcal.HivcalError) as caught:
        hivcal.load_study(SMALL, targets=path)
    assert (str(caught.value.file), caught.value.row, caught.value.column) == (str(path), 3, column)
    assert caught.value.fix


def test_diagnose_finds_the_largest_and_lowest_clinic_and_reaches_the_report(cli, runs, tmp_path, no_figures):
    run = shutil.copytree(runs[1].path, tmp_path / "run")
    assert "Pareto k" in cli("diagnose", run).out
    sites = hivcal.open_run(run).table("diagnosis/influence").query("output == @PREVALENCE and kind == 'site'")
    assert sites.set_index("name")["shift"].idxmax() == "Central"

    page = hivcal.write_report(run).read_text()
    parts = "was fitted to 37 surveys", "Converged", "It fits the data", "HIV prevalence was", "their sites differ by"
    places = [page.index(part) for part in (*parts, "What drives each headline output")]
    assert places == sorted(places)
    assert hivcal.status(run)["is_finished"]


def test_diagnose_does_not_trust_a_ranking():
    found = hivcal.diagnose(hivcal.fit(SMALL, method="rank", years=2016))
    assert "can't be trusted: rank" in found.info["trust"] and not found.influence.trusted.any()


def test_a_run_of_format_1_takes_diagnose(cli, tmp_path):
    run = shutil.copytree(ROOT / "tests" / "format-1", tmp_path / "old")
    info = cli("diagnose", run, "--json").json
    assert info["fits_data"] is None
    assert any(output.startswith("no-art") for output in info["outputs"])
    assert set(hivcal.open_run(run).table("diagnosis/influence").kind) == {"bound", "prior"}


def test_arviz_reads_an_export_and_agrees_on_pareto_k(runs, tmp_path):
    import arviz_stats
    import xarray

    run = shutil.copytree(runs[1].path, tmp_path / "run")
    found = hivcal.diagnose(run, arviz=tmp_path / "run.nc")
    tree = xarray.open_datatree(tmp_path / "run.nc", engine="h5netcdf")
    assert tree.posterior.survival.to_numpy()[0].tolist() == runs[1].posterior.survival.tolist()
    assert tree.posterior.survey_offset.shape == (1, 800, 6)
    ours = found.influence.query("output == @PREVALENCE and kind == 'target'").pareto_k
    with np.errstate(all="ignore"):
        theirs = arviz_stats.loo(tree, pointwise=True, reff=1.0).pareto_k
    assert ours.tolist() == pytest.approx(theirs.to_numpy().tolist(), abs=1e-6)
    with pytest.raises(hivcal.HivcalError, match="in the way"):
        hivcal.diagnose(run, arviz=run / "run.json")


def test_compare_sets_runs_of_two_models_side_by_side(cli, runs):
    old = ROOT / "tests" / "format-1"
    text = cli("compare", *(run.path for run in runs), old).out
    assert [line.split()[3:] for line in text.splitlines() if line.startswith("Fits the data")] == [
        ["NO", "yes", "not", "checked"]
    ]
    found = hivcal.compare(*runs, old, year=2016)
    medians = found.outputs.query("indicator == 'prevalence' and population == 'all'").set_index("run")["median"]
    assert medians["noisy"] == pytest.approx(prevalence_of(runs[1]).median())
    assert set(medians.index) == {"pooled", "noisy", "format-1"} and set(found.parameters.run) == {"pooled", "noisy"}
    assert pd.read_csv("comparison/tables/compared-verdicts.csv").run.tolist() == ["pooled", "noisy", "format-1"]
    assert "from 2 to 8" in cli("compare", old, expect=2).err


def test_compare_pairs_the_scenarios_that_runs_share():
    old = hivcal.open_run(ROOT / "tests" / "format-1")
    scenarios = hivcal.compare(old, old).scenarios
    assert set(scenarios.scenario) == set(old.scenarios) and scenarios.run.value_counts().nunique() == 1
