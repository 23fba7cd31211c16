"""Whatever is edited, and in whatever order, a result is either what a fresh run would give or is marked stale."""

import random
import shutil
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from helpers import LINEAR, append, edit, finish

import hivcal

FIT = {"method": "filter", "n": 32, "years": [2030], "workers": 1}
YEARS = {"from_year": 2026, "to_year": 2030, "discount": "3%", "workers": 1}
CHANGE = '[[change]]\nlever = "art_initiation"\nfrom_year = 2026\nmultiply = {}\n'
# Each input's file, and the two texts that it alternates between.
INPUTS = {
    "priors": ("study/priors.csv", "0.002", "0.004"),
    "targets": ("study/targets.csv", "2022,0,1", "2022,0,0.14"),
    "model": ("study/model.py", "start_year=2020", "start_year=2021"),
    "end_year": ("study/study.toml", "2035", "2033"),
    "title": ("study/study.toml", "First", "Second"),
    "own": ("study/scenarios/own.toml", "= 2\n", "= 3\n"),
    "comment": ("study/scenarios/own.toml", "# first", "# second"),
    "included": ("shared.toml", "factor = 0.5", "factor = 0.7"),
    "costs": ("study/costs.csv", ",200,", ",900,"),
}
OF_THE_FIT = ("priors", "targets", "model", "end_year")
MADE_FROM = {
    "fit": OF_THE_FIT,
    "scenarios/own": (*OF_THE_FIT, "own"),
    "scenarios/given": (*OF_THE_FIT, "included"),
    "diagnosis": (*OF_THE_FIT, "own", "included"),
    "economics": (*OF_THE_FIT, "own", "included", "costs"),
}
TABLES = {"fit": "outputs", "diagnosis": "diagnosis/influence", "economics": "economics/draws"}


def write_project(folder):
    study = shutil.copytree(LINEAR, folder / "study")
    (study / "study.toml").write_text('model = "model.py"\ntitle = "First"\nend_year = 2035\n')
    (study / "scenarios").mkdir()
    (study / "scenarios/own.toml").write_text("# first\n" + CHANGE.format(2))
    (folder / "shared.toml").write_text("[values]\nfactor = 0.5\n")
    (folder / "given.toml").write_text('include = ["shared.toml"]\n' + CHANGE.format('"{factor}"'))
    return folder


def make(folder, name, force=False):
    run, scenarios = folder / "run", ["own", folder / "given.toml"]
    if name == "fit":
        hivcal.fit(folder / "study", out=run, force=force, **FIT)
    elif name == "economics":
        hivcal.economics(run, *scenarios, **YEARS)
    elif name == "diagnosis":
        hivcal.diagnose(run, workers=1)
    else:
        hivcal.run_scenario(run, scenarios[name.endswith("given")], force=force, workers=1)


def table_of(folder, name):
    return hivcal.open_run(folder / "run").table(TABLES.get(name, name))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = write_project(tmp_path_factory.mktemp("original"))
    for name in MADE_FROM:
        make(folder, name)
    return folder


@pytest.fixture
def project(original, tmp_path):
    """A copy of the study with its run, which is a move that the run must follow."""
    return shutil.copytree(original, tmp_path / "project")


@pytest.fixture(scope="module")
def afresh(original, tmp_path_factory):
    """Gives a result as a new run gives it, from the inputs with these edits."""
    known = {(name, frozenset()): table_of(original, name) for name in MADE_FROM}

    def result(name, edited):
        key = name, frozenset(edited) & set(MADE_FROM[name])
        if key not in known:
            folder = write_project(tmp_path_factory.mktemp("afresh"))
            for file, old, new in map(INPUTS.get, key[1]):
                edit(folder / file, old, new)
            scenarios = ["scenarios/own", "scenarios/given"] if name == "diagnosis" else []
            for step in dict.fromkeys(["fit", *scenarios, name]):
                make(folder, step)
            known[key] = table_of(folder, name)
        return known[key]

    return result


@pytest.mark.parametrize("seed", [1, 5])
def test_a_result_is_fresh_or_marked(project, afresh, seed):
    rng, edited, seen = random.Random(seed), set(), set()
    for step in range(16):
        action = rng.choice(["edit", "edit", "edit", "make", "make", "move", "update"])
        if action == "edit":
            file, *texts = INPUTS[name := rng.choice(list(INPUTS))]
            edit(project / file, *(reversed(texts) if name in edited else texts))
            edited ^= {name}
        elif action == "move":
            project = shutil.copytree(project, project.with_name(f"moved-{step}"))
        elif action == "make":
            with suppress(hivcal.HivcalError):  # a refusal changes nothing
                make(project, rng.choice(list(MADE_FROM)), force=rng.random() < 0.7)
        else:
            if "fit" in hivcal.open_run(project / "run").stale:
                make(project, "fit", force=True)
            hivcal.update(project / "run", workers=1)
            run = hivcal.open_run(project / "run")
            assert not run.stale and set(MADE_FROM) <= {"fit", *run.record.results}

        run = hivcal.open_run(project / "run")
        assert hivcal.status(run)["stale"] == run.stale
        for name in {"fit", *run.record.results} & set(MADE_FROM):
            seen.add(name in run.stale)
            if name not in run.stale:
                shown, fresh = table_of(project, name), afresh(name, edited)
                if name == "diagnosis":  # which has only the scenarios that had been run
                    fresh = fresh[fresh.output.isin(shown.output)]
                    shown, fresh = (one.sort_values(["output", "name"], ignore_index=True) for one in (shown, fresh))
                pd.testing.assert_frame_equal(shown, fresh, obj=f"{name} after step {step}")
    assert seen == {True, False}


@pytest.mark.parametrize("name", INPUTS)
def test_an_edit_marks_just_what_was_made_from_it(project, name):
    file, old, new = INPUTS[name]
    edit(project / file, old, new)
    assert set(hivcal.open_run(project / "run").stale) == {one for one, inputs in MADE_FROM.items() if name in inputs}
    edit(project / file, new, old)
    assert not hivcal.open_run(project / "run").stale


def test_status_follows_a_scenario_into_what_was_made_from_it(cli, project):
    edit(project / INPUTS["own"][0], *INPUTS["own"][1:])
    assert cli("status", project / "run").out.splitlines()[0].endswith("stale")
    assert [command.split()[1] for command in hivcal.status(project / "run")["finish"]] == [
        *("scenario", "diagnose", "economics")
    ]
    make(project, "scenarios/own", force=True)
    assert set(hivcal.open_run(project / "run").stale) == {"diagnosis", "economics"}
    finish(cli, project / "run")
    assert not hivcal.open_run(project / "run").stale


def test_a_stale_fit_is_never_among_the_commands_that_finish_a_run(project):
    edit(project / "study/priors.csv", "0.002", "0.004")
    found = hivcal.status(project / "run")
    assert found["finish"] == [] and "priors.csv has changed" in found["stale"]["fit"]
    assert found["next"].startswith(f"hivcal fit {project / 'study'} ") and found["next"].endswith("--force")


def test_the_latest_costs_serve_once_the_study_is_gone(project, caplog):
    edit(project / "study/costs.csv", ",200,", ",900,")
    make(project, "economics")
    dearer = table_of(project, "economics")
    (project / "study").rename(project / "renamed")
    hivcal.economics(project / "run", "own", project / "given.toml", force=True, **YEARS)
    pd.testing.assert_frame_equal(table_of(project, "economics"), dearer)
    assert "so the run's copy is used" in caplog.text


def test_a_run_that_is_moved_alone_keeps_to_its_study(original, tmp_path):
    run = hivcal.open_run(shutil.copytree(original / "run", tmp_path / "run"))
    assert not run.stale and Path(run.record.study_file) == original / "study/study.toml"


def test_a_copy_of_a_study_is_watched_however_much_it_is_edited(project):
    for name in OF_THE_FIT:
        edit(project / INPUTS[name][0], *INPUTS[name][1:])
    assert set(hivcal.open_run(project / "run").stale) == set(MADE_FROM)


def test_two_tables_of_costs_are_refused(project):
    pd.read_csv(project / "study/costs.csv").to_excel(project / "study/costs.xlsx", index=False)
    with pytest.raises(hivcal.HivcalError, match=r"costs\.xlsx is beside it"):
        make(project, "economics")
    assert "economics" in hivcal.open_run(project / "run").stale


def test_a_study_borrows_nothing_by_its_name(cli, tmp_path, monkeypatch):
    study = (write_project(tmp_path) / "study").rename(tmp_path / "malawi")
    (study / "costs.csv").unlink()
    monkeypatch.chdir(study)
    run = hivcal.fit(".", out="run", **FIT)
    assert run.info["study"] == "malawi"
    with pytest.raises(hivcal.HivcalError, match="no table of costs"):
        hivcal.economics(run, "own", **YEARS)
    assert "unknown scenario" in cli("scenario", run.path, "lenacapavir-fsw", expect=2).err


def test_ledgers_of_other_code_are_never_joined(project, monkeypatch):
    before = set((project / "run/economics/ledgers").iterdir())
    monkeypatch.setattr("hivcal.store.freshness.code_digest", lambda: "other")
    make(project, "economics")
    assert len(after := set((project / "run/economics/ledgers").iterdir())) == 3 and after.isdisjoint(before)


def test_a_new_fit_is_brought_up_to_date_and_compared(cli, project):
    old, new = project / "run", project / "new"
    edit(project / "study/priors.csv", "0.002", "0.02")
    edit(project / "study/targets.csv", "2022,0,1", "2022,0,0.9")
    append(project / "study/targets.csv", "prevalence,2025,0,0.8")
    append(project / "study/model.py", "# revised")
    hivcal.fit(project / "study", out=new, **FIT)
    assert cli("update", new, "--like", old, "--json").json["made"] == list(MADE_FROM)[1:]
    assert "nothing to make" in cli("update", new).out

    comparison = hivcal.compare(old, new)
    changes = dict(zip(comparison.changes.row, comparison.changes.change, strict=True))
    assert changes.pop("model.py") == "edited"
    assert changes.pop("risk").startswith("median from 0.016 to 0.025")
    assert changes == {"prevalence, all, 2022": "max from 1 to 0.9", "prevalence, all, 2025": "added"}
    incidence = comparison.moves.query("indicator == 'incidence' and population == 'all'").iloc[0]
    assert (incidence.before, incidence["median"]) == pytest.approx((0.016, 0.025), abs=0.001)
    assert all(title in cli("compare", old, new).out for title in ("What changed", "What moved", "Costs and health"))
    assert hivcal.compare(new, new).changes.empty and not hivcal.compare(new, new).notes


@pytest.mark.parametrize(
    ("file", "old", "new", "row"),
    [
        ("targets.csv", "0,1,", "0,0.9,", "prevalence, all, 2022"),
        ("study.toml", "end_year", 'relations = ["risk < starting"]\nend_year', "risk < starting"),
        ("priors.csv", "0.002", "0.004", None),
    ],
)
def test_evidences_are_compared_only_on_the_same_data_and_constraints(tmp_path, file, old, new, row):
    runs = []
    for name in "before", "after":
        study = write_project(tmp_path / name) / "study"
        rows = "indicator,year,min,max,estimate,n", "prevalence,2022,0,1,,", "prevalence,2024,,,0.13,20"
        (study / "targets.csv").write_text("\n".join(rows))
        edit(study / file, old, new if name == "after" else old)
        runs.append(hivcal.fit(study, **FIT | {"method": "sir", "size": 10}))
    notes = hivcal.compare(*runs).notes
    assert [note.partition("The rows that differ: ")[2] for note in notes] == ([f"{row}."] if row else [])


def test_an_update_leaves_out_what_is_gone_and_goes_on_past_a_mistake(cli, project):
    make(project, "fit", force=True)
    assert hivcal.status(project / "run")["next"].startswith("hivcal update")
    (project / "given.toml").unlink()
    errors = cli("update", project / "run", "--workers", 1, expect=2).err
    assert "files are gone: scenarios/given" in errors and "given.toml: can't be read" in errors  # for economics
    record = hivcal.open_run(project / "run").record
    assert set(record.results) == {"scenarios/own", "diagnosis"} and set(record.asked) == {"economics"}
