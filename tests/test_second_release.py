"""`tests/format-1-later-runs` was written by the release 05b998f, in a folder now called /project. Never remake it."""

import json
import shlex
import shutil

import pandas as pd
import pytest
from helpers import ROOT, contents, edit, finish, tables_in

import hivcal

SOLVED_FOR = ("art-goal", "art-cut", "funding-cut-art")  # which agree only as closely as their goals are met


@pytest.fixture(autouse=True)
def old_runs(tmp_path):
    shutil.copytree(ROOT / "tests/format-1-later-runs", tmp_path, dirs_exist_ok=True)


def assert_same(new, old, rtol):
    pd.testing.assert_frame_equal(new[list(old)], old, rtol=rtol, atol=1e-9, check_dtype=False)


@pytest.mark.parametrize("name", ["finished", "malawi"])
def test_a_finished_run_opens_whole(cli, tmp_path, name):
    before, run = contents(tmp_path / name), hivcal.open_run(name)
    assert run.info == json.loads(before[tmp_path / name / "run.json"])
    for table in tables_in(name):
        assert table.startswith("samples/") or len(run.table(table.removesuffix(".parquet")).columns)
    assert len(run.samples) == run.info["accepted"] and not run.stale
    assert hivcal.status(name)["is_finished"]
    assert contents(tmp_path / name) == before


def test_a_finished_run_is_reported(cli, no_figures):
    page = hivcal.write_report("finished").read_text()
    assert "Costs and health" in page and all(scenario in page for scenario in hivcal.open_run("finished").scenarios)


def test_its_own_commands_leave_a_finished_run_alone(cli, tmp_path):
    before = contents(tmp_path / "finished")
    assert "another version" in cli("fit", "study", "--size", 30, "--years", 2020, "--out", "finished").err
    assert "another version" in cli("scenario", "finished").err
    assert before.items() <= contents(tmp_path / "finished").items()


@pytest.mark.parametrize("name", ["finished", "malawi"])
def test_a_run_gives_the_same_scenarios_and_economics(cli, name):
    old = hivcal.open_run(name)
    draws, economics = {key: result.draws for key, result in old.scenarios.items()}, old.economics.draws
    cli("scenario", name, *draws, "--force", "--workers", 1)
    cli(*shlex.split(str(old.economics.entry.call))[1:], "--force", "--workers", 1)
    new = hivcal.open_run(name)
    for scenario, stored in draws.items():
        assert_same(new.scenarios[scenario].draws, stored, rtol=1e-3 if scenario in SOLVED_FOR else 1e-6)
    assert_same(new.economics.draws, economics, rtol=1e-6)


@pytest.mark.parametrize(
    ("file", "old", "new", "stale"),
    [
        ("study/scenarios/condoms.toml", "0.9", "0.8", {"scenarios/condoms", "diagnosis"}),
        ("prep.toml", "0.4", "0.5", {"scenarios/prep", "economics"}),
        ("study/costs.csv", "85", "9", {"economics"}),
    ],
)
def test_an_edit_since_is_noticed_and_taken_up(cli, tmp_path, file, old, new, stale):
    edit(tmp_path / file, old, new)
    assert set(hivcal.open_run("finished").stale) == stale
    assert stale <= set(cli("update", "finished", "--workers", 1, "--json").json["made"])
    assert not hivcal.open_run("finished").stale and hivcal.status("finished")["is_finished"]


@pytest.mark.parametrize("name", ["sharded", "stopped"])
def test_an_unfinished_run_is_finished(cli, tmp_path, name):
    shutil.rmtree(tmp_path / "study")
    kept = contents(tmp_path / name / "samples")
    finish(cli, name)
    assert name == "stopped" or kept.items() <= contents(tmp_path / name / "samples").items()
    assert hivcal.open_run(name).info["status"] == ("sampled" if name == "sharded" else "fitted")


def test_an_export_says_that_its_fit_is_no_posterior(cli):
    assert "aren't a posterior" in cli("export", "malawi", "--out", "figures.xlsx").err
    table = pd.read_excel("figures.xlsx")
    pd.testing.assert_frame_equal(table.fillna(""), hivcal.export("malawi"), check_dtype=False)
    assert table.caveats.str.contains("aren't a posterior").all()
    assert ".csv or .xlsx" in cli("export", "malawi", "--out", "figures.xls", expect=2).err


def test_an_export_is_never_for_the_end_of_an_imported_projection(cli, tmp_path):
    targets = pd.read_parquet("malawi/targets.parquet").query("year < 2021")
    projected = targets[:1].assign(indicator="size", use="fit", year=2049.5, source="Spectrum of 2024; sd assumed, 5%")
    pd.concat([targets.assign(year=2020.5), projected]).to_parquet("malawi/targets.parquet")
    record = json.loads((tmp_path / "malawi/run.json").read_text())
    (tmp_path / "malawi/run.json").write_text(json.dumps(record | {"headline_year": 2049.5}))
    assert set(hivcal.export("malawi").year) == {2020}
