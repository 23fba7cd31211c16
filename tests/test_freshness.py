"""An edit is never answered with old results, and a failed command loses none."""

import errno
import fcntl
import math
import os
import pickle
import shutil
import sys

import pandas as pd
import pytest
from helpers import SMALL, append, assert_same_tables, contents, edit

import hivcal
from hivcal.store.chunks import Chunks

QUICK = "-n", 3000, "--method", "sir", "--size", 20, "--years", 2020
LOGISTIC = """
from hivcal.engine import Model, Parameter
{imports}

def start(x, now, p):
    x[0], x[1] = 990, 10

def derivative(x, now, p, dx, flow):
    flow.infections[0] = {factor} * p.rate * x[1] / 1000 * x[0]
    dx[0], dx[1] = -flow.infections[0], flow.infections[0]
    return p.rate

def census(x, now, p, count):
    count.susceptible[0], count.untreated[0] = x[0], x[1]

MODEL = Model(name="logistic", parameters=[Parameter("rate")], start_year=2000, state=(2,), cells=["adults"],
    populations={{}}, reported=["all"], stocks=["susceptible", "untreated"], start=start, derivative=derivative,
    census=census)
"""
READS = "from pathlib import Path\nFACTOR = float((Path(__file__).parent / 'factor.txt').read_text())"
# How the model gets its factor, the file that holds it, and that file's text.
WAYS = {
    "beside": ("import helper", "helper.FACTOR", "study/helper.py", "FACTOR = 1.0"),
    "in a package": ("from parts.deep import FACTOR", "FACTOR", "study/parts/deep.py", "FACTOR = 1.0"),
    "on the path": ("from shared import FACTOR", "FACTOR", "site/shared.py", "FACTOR = 1.0"),
    "in a function": ("def f():\n    import late\n    return late.F", "f()", "study/late.py", "F = 1.0"),
    "as data": (READS, "FACTOR", "study/factor.txt", "1.0"),
    "installed": ("from shared import FACTOR", "FACTOR", "site/shared.py", "FACTOR = 1.0"),
}


def write_study(folder, way):
    imports, factor, holder, text = WAYS[way]
    files = {
        "site/theirs.py" if way == "installed" else "study/model.py": LOGISTIC.format(imports=imports, factor=factor),
        "study/study.toml": f'model = "{"theirs" if way == "installed" else "model.py"}"\nend_year = 2010\nstep = 0.25',
        "study/priors.csv": "parameter,distribution,low,high\nrate,uniform,0.1,0.5",
        "study/targets.csv": "indicator,year,estimate,n\nprevalence,2010,0.1,200",
        "site/theirs-1.dist-info/METADATA": "Name: theirs\nVersion: 1\n",
        "site/theirs-1.dist-info/entry_points.txt": "[hivcal.models]\ntheirs = theirs:MODEL\n",
        "set.csv": "rate\n0.2",
        holder: text,
    }
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
    return folder / holder


@pytest.mark.parametrize("way", WAYS)
def test_every_file_of_a_model_is_part_of_it(cli, tmp_path, monkeypatch, way):
    def assert_grows_at(run, rate):
        exact = 1 / (1 + 99 * math.exp(-10 * rate))
        assert hivcal.open_run(run).targets["median"][0] == pytest.approx(exact, rel=1e-5)

    monkeypatch.setenv("HIVCAL_LANES", "python")
    holder = write_study(tmp_path, way)
    monkeypatch.syspath_prepend(tmp_path / "site")
    command = "simulate", "study", "--params", "set.csv", "--out", "run"
    cli(*command)
    assert_grows_at("run", 0.2)

    stamp = holder.stat()
    edit(holder, "1.0", "2.0")
    os.utime(holder, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert "imported files" in cli(*command, expect=2).err
    cli(*command, "--force")
    assert_grows_at("run", 0.4)
    assert not {"helper", "parts", "shared", "late", "theirs"} & set(sys.modules)

    assert holder.read_bytes() in contents(tmp_path / "run/inputs").values()
    sent = pickle.dumps(hivcal.load_study("study"))
    if way not in ("installed", "as data"):
        holder.unlink()
    assert pickle.loads(sent).imported
    shutil.rmtree(tmp_path / "study")
    cli("simulate", "run", "--params", "set.csv", "--out", "again")
    assert_grows_at("again", 0.4)


def test_a_mistake_in_an_imported_file_gets_its_line(cli, tmp_path):
    append(write_study(tmp_path, "beside"), "\nFACTOR = 1 / 0")
    assert "helper.py, line 2: ZeroDivisionError" in cli("check", "study", expect=2).err


@pytest.fixture
def run(cli, small):
    cli("fit", small, *QUICK, "--out", "run")
    cli("scenario", "run")
    return small.parent / "run"


def test_the_studys_scenarios_are_read_as_they_now_are(cli, small, run):
    def effect(name):
        return hivcal.open_run(run).scenarios[name].draws.value.tolist()

    before = effect("faster-art")
    edit(small / "scenarios/faster-art.toml", "multiply = 2", "multiply = 5")
    shutil.copy(small / "scenarios/faster-art.toml", small / "scenarios/added.toml")
    assert "a different scenario" in cli("scenario", run, "faster-art", expect=2).err
    assert "has been edited" in cli("scenario", run, "--force").err
    assert effect("faster-art") == effect("added") != before
    shutil.rmtree(small)
    cli("scenario", run, "faster-art", "added")


def test_a_study_that_was_fitted_into_its_own_folder_is_still_a_study(cli, small):
    command = "fit", small, "--method", "filter", "--size", 20, "--years", 2020, "--out", small
    cli(*command, "-n", 3000)
    cli(*command)
    edit(small / "targets.csv", "0.031", "0.05")
    assert "priors, targets" in cli(*command, "-n", 3000, expect=2).err
    assert "differs" in cli(*command, expect=2).err
    cli(*command, "-n", 3000, "--force")
    assert 0.05 in hivcal.open_run(small).targets.estimate.tolist()


def test_edits_of_the_study_are_taken_up_or_refused_or_named(cli, small, run):
    command = "fit", small, *QUICK, "--out", run
    for title, options in ("Second", ["--force"]), ("Third", []):
        edit(small / "study.toml", hivcal.open_run(run).info["title"], title)
        assert cli(*command, *options, "--json").json["title"] == title
    edit(small / "study.toml", "end_year = 2035", "end_year = 2031")
    assert "end_year" in cli(*command, expect=2).err
    assert "has been edited since" in cli("scenario", run).err


def test_a_fit_of_part_of_a_sample_is_redone_once_the_sample_has_grown(cli):
    sample, fit = ("sample", SMALL, "-n", 9000, "--out", "run"), ("fit", "run", *QUICK[2:], "--json")
    cli(*sample, "--max-simulations", 3000)
    assert cli(*fit).json["draws"] == 3000
    cli(*sample)
    assert not hivcal.status("run")["is_finished"] and cli(*fit).json["draws"] == 9000


@pytest.mark.parametrize("mistake", ["model", "targets"])
def test_a_forced_fit_that_fails_loses_nothing(cli, small, run, mistake):
    before = contents(run)
    if mistake == "model":
        append(small / "model.py", "MODEL.derivative.nonesuch")
    else:
        (small / "targets.csv").write_text("indicator,year,min,max,likelihood\nprevalence,1986,0.7,0.9,none")
    cli("fit", small, *QUICK, "--out", run, "--force", expect=2 if mistake == "model" else 3)
    assert contents(run) == before and hivcal.status(run)["is_finished"]


def test_a_run_that_cant_be_written_is_fitted_elsewhere(cli, run, monkeypatch):
    usual = os.open

    def read_only(path, flags, *arguments, **options):
        if flags & (os.O_RDWR | os.O_WRONLY) and os.path.abspath(path).startswith(f"{run}/"):  # noqa: PTH100
            raise OSError(errno.EROFS, "Read-only file system")
        return usual(path, flags, *arguments, **options)

    before = contents(run)
    monkeypatch.setattr(os, "open", read_only)
    assert "can't be written" in cli("fit", run, *QUICK[2:], "--force", expect=2).err
    cli("fit", run, *QUICK[2:], "--out", "new")
    assert contents(run) == before and hivcal.open_run("new").posterior.equals(hivcal.open_run(run).posterior)


@pytest.mark.parametrize(("low", "status"), [(0.5, 0), (1e6, 3)])
@pytest.mark.parametrize("search", [["-n", 300], ["--search", "subset", "--size", 20]])
def test_numerical_failures_are_counted_with_a_set_to_replay(cli, tmp_path, small, low, status, search):
    priors = pd.read_csv(small / "priors.csv")
    priors.loc[priors.parameter == "commercial_rate", ["distribution", "low", "high"]] = "loguniform", low, 1e7
    priors.to_csv(small / "priors.csv", index=False)
    (small / "targets.csv").write_text("indicator,year,estimate,n\nprevalence,1986,0.03,2000")
    append(small / "study.toml", "[subset]\nparticles = 20\nreplicates = 4\nmax_sweeps = 1\nfinal_stages = 1")
    errors = cli("sample", small, *search, "--out", "run", expect=status).err
    assert "fails in 1985, as " in errors and "commercial_rate = " in errors
    run = hivcal.open_run("run")
    assert run.info["numerical_failures"] == run.rejections.set_index("reason").rejected["numerical failure"] > 10
    assert "1 sets failed" in cli("simulate", "run", "--params", "run/failed-set.csv", "--out", "replay").err


@pytest.mark.parametrize("error", [524, errno.ENOSYS, errno.EBADF])
def test_shards_need_no_locks(cli, monkeypatch, error):
    """Each shard but the last stops just before one of its writes, while the next shard does all its work."""

    def refuse(*arguments):
        raise OSError(error, "No locks here")

    def interrupted(change):
        def call(source, target):
            if waiting and str(target).endswith(waiting[0][1]):
                hivcal.sample(SMALL, 15_000, shard=waiting.pop(0)[0], out="run")
            return change(source, target)

        return call

    expected = hivcal.sample(SMALL, 15_000)
    last_write = {524: "run.json", errno.ENOSYS: "rejections.parquet", errno.EBADF: "priors.csv"}[error]
    waiting = [("2/3", "run.json"), ("3/3", last_write)]
    monkeypatch.setattr(fcntl, "flock", refuse)
    for name in "replace", "link":
        monkeypatch.setattr(os, name, interrupted(getattr(os, name)))
    run = hivcal.sample(SMALL, 15_000, shard="1/3", out="run")
    assert not waiting and run.info["status"] == "sampled" and run.info["accepted"] == expected.info["accepted"]
    assert hivcal.status("run")["is_finished"] and not hivcal.status("run")["is_running"]
    assert_same_tables("run", expected.path)


def test_a_shard_reads_no_other_shards_chunks(tmp_path, monkeypatch):
    read, usual = set(), Chunks.read
    monkeypatch.setattr(Chunks, "read", lambda self, index: read.add(index) or usual(self, index))
    for shard in 1, 2, 3:
        read.clear()
        run = hivcal.sample(SMALL, 12_000, shard=f"{shard}/3", out=tmp_path)
        assert read == {shard - 1}
    assert run.info["draws"] == 12_000
