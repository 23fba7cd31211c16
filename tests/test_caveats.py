"""A run's verdicts and staleness go wherever its numbers go."""

import json
import re
import shutil

import pandas as pd
import pytest
from helpers import SMALL, append

import hivcal
from hivcal.operations.caveats import Caveats
from hivcal.report.pages.sections import SECTIONS

MISFIT = "but the model does not fit the data"
COSTS = "kind,indicator,value\ncost,number_on_art,100\ndisability,number_with_hiv,0.2\n"
ECONOMICS = ["faster-art", "--from-year", 2025, "--to-year", 2030, "--discount", "3%", "--threshold", 500]
QUICK = ["--size", 100, "--years", 2016, "--workers", 1]


@pytest.fixture(scope="module")
def wrong_once(tmp_path_factory):
    """The example, with validation surveys that find ten times its prevalence."""
    study = shutil.copytree(SMALL, tmp_path_factory.mktemp("wrong") / "study")
    table = pd.read_csv(study / "targets.csv")
    wild = pd.DataFrame(
        {"indicator": "prevalence", "year": range(2000, 2010), "estimate": 0.6, "n": 2000, "use": "validate"}
    )
    pd.concat([table, wild.assign(population="men")]).to_csv(study / "targets.csv", index=False)
    run = hivcal.fit(study, size=100, years=2016, workers=1, out=study.parent / "run")
    return study, run.path


def words(text):
    return " ".join(text.split())


def test_strict_fails_a_misfit_and_keeps_its_results(cli, wrong_once, fitted):
    study, run = wrong_once
    assert "does not fit the data, and --strict" in cli("fit", study, "--out", run, *QUICK, "--strict", expect=4).err
    assert json.loads(cli("fit", study, "--out", run, *QUICK, "--json").out)["fits_data"] is False
    assert list(hivcal.open_run(run).table("misfits").kind) == ["validation"]
    cli("fit", fitted, "--size", 200, "--strict")
    cli("fit", fitted, "--method", "rank", "--force", "--strict", *QUICK, expect=4)


def test_a_misfit_follows_the_numbers(cli, wrong_once, fitted, tmp_path, monkeypatch, no_figures):
    run = shutil.copytree(wrong_once[1], tmp_path / "run")
    (tmp_path / "costs.csv").write_text(COSTS)
    assert MISFIT in words(cli("scenario", run).out) and "but" not in cli("scenario", fitted).out
    scenario = cli("scenario", run, "--json")
    assert json.loads(scenario.out)["caveats"]["fits_data"] is False and "does not fit" in scenario.err
    choice = rf"is worth 500, [^.]*, {MISFIT}\."
    assert re.search(choice, words(cli("economics", run, *ECONOMICS, "--costs", "costs.csv").out))
    assert not json.loads(cli("economics", run, *ECONOMICS, "--costs", "costs.csv", "--json").out)["caveats"][
        "fits_data"
    ]
    compared = json.loads(cli("compare", run, fitted, "--json").out)["caveats"]
    assert [caveats["fits_data"] for caveats in compared.values()] == [False, True]

    monkeypatch.setattr("hivcal.report.pages.report.SECTIONS", {"answer": SECTIONS["answer"]})
    page = hivcal.write_report(run).read_text()
    lines = re.findall(r"<li>(.*?)</li>", page.split("Headline figures")[0], re.S)
    assert [MISFIT in line for line in lines if "faster-art" in line or "DALY" in line] == [True, True]
    assert f"95% intervals, {MISFIT}" in page and re.search(rf"Headline figures for [^<]*\({MISFIT}\)", page)
    assert set(pd.read_csv(run / "tables/scenarios.csv").caveats) == {MISFIT.removeprefix("but ")}


def test_only_the_stale_result_is_marked(cli, fitted, tmp_path, monkeypatch, no_figures):
    (tmp_path / "costs.csv").write_text(COSTS)
    assert ", but " not in cli("economics", fitted, *ECONOMICS, "--costs", "costs.csv").out
    append(tmp_path / "costs.csv", "cost,infections,5")
    assert not Caveats.of(hivcal.open_run(fitted)).brief
    monkeypatch.setattr("hivcal.report.pages.report.SECTIONS", {"answer": SECTIONS["answer"]})
    page = hivcal.write_report(fitted).read_text()
    assert re.search(r"is worth 500, [^.]*, but this result is stale\.", page) and page.count("is stale") == 1
