import json
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import hivcal
from hivcal.engine.batch import Batch
from hivcal.engine.indicators import quantity
from hivcal.engine.sets import ParameterSets

ROOT = Path(__file__).parents[1]
SMALL = ROOT / "examples" / "small-model"
LINEAR = ROOT / "tests" / "files" / "linear"
REFERENCE = ROOT / "tests" / "reference"
KEYS = ["draw", "year", "indicator", "population"]
HIVCAL = [sys.executable, "-m", "hivcal"]
HARMFUL = ("partners", "art_dropout", "susceptibility", "transmission")


@dataclass
class Result:
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def append(path, text):
    path.write_text(path.read_text() + text + "\n")


def tables_in(folder):
    return {str(path.relative_to(folder)): path for path in Path(folder).rglob("*.parquet")}


def assert_same_tables(one, other):
    these, those = tables_in(one), tables_in(other)
    assert these and sorted(these) == sorted(those)
    for name, path in these.items():
        pd.testing.assert_frame_equal(pd.read_parquet(path), pd.read_parquet(those[name]), check_exact=True, obj=name)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def finish(cli, run):
    """Runs the commands that `status` gives."""
    found = hivcal.status(run)
    assert not found["is_finished"]
    for command in found["finish"]:
        cli(*shlex.split(command)[1:])
    assert hivcal.status(run)["missing"] == []


def reference(study, table):
    return pd.read_csv(REFERENCE / study / f"{table}.csv")


def beside_reference(study, **options):
    expected = reference(study, "outputs")
    run = hivcal.simulate(study, REFERENCE / study / "params.csv", years=expected.year.unique(), **options)
    both = expected.astype({"year": float}).merge(run.outputs, on=KEYS, how="left", validate="1:1", indicator="found")
    assert (both.found == "both").all()
    return run, both


def prior_sets(study, count, seed=0):
    return study.priors.sets_at(np.random.default_rng(seed).random((count, len(study.priors.leaders))))


def follow(study, sets, years, *subjects, step=None):
    """By set, year and subject. A subject is an indicator, or that with its population and any versus."""
    wanted = [quantity(study.model, *([subject] if isinstance(subject, str) else subject)) for subject in subjects]
    return Batch(study.model, sets, step or study.step, detailed=True).follow(years, wanted)


def changed(sets, **values):
    """The sets with these columns replaced. A series' name replaces all its knots."""
    table = {column: sets[column] for column in (*sets.columns, *sets.fixed)}
    table = {c: np.full(len(sets), values.get(c, values.get(c.partition("@")[0], old))) for c, old in table.items()}
    return ParameterSets(tuple(table), np.array(list(table.values()), float), {})


def ask(run, folder, text):
    """Runs a scenario, given as TOML with `; ` for a new line."""
    path = folder / f"case{len(hivcal.open_run(run).scenarios)}.toml"
    path.write_text(text.replace("; ", "\n"))
    hivcal.run_scenario(run, path)
    return hivcal.open_run(run).scenarios[path.stem]


def assert_levers_act(run, folder):
    """Halving a harmful lever lowers infections, and halving any other raises them. Half the risk about halves them."""
    for lever in hivcal.load_study(run.info["study"]).model.levers:
        if lever.name != "displaced_demand":
            change = f'end_year = 2024; [[change]]; lever = "{lever.name}"; multiply = 0.5; from_year = 2020'
            counted = "cumulative_infant_infections" if "pregnancy" in lever.name else "cumulative_infections"
            draws = ask(run, folder, f'{change}; [[measure]]; indicator = "{counted}"').draws
            assert (np.sign(draws.value - draws.baseline) == (-1 if lever.name in HARMFUL else 1)).all(), lever.name
            if lever.name in ("susceptibility", "transmission"):  # half the risk, and then fewer to pass it on
                assert (draws.value / draws.baseline).between(0.3, 0.6).all(), lever.name
