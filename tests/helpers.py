import json
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import hivcal

ROOT = Path(__file__).parents[1]
SMALL = ROOT / "examples" / "small-model"
REFERENCE = ROOT / "tests" / "reference"
KEYS = ["draw", "year", "indicator", "population"]
HIVCAL = [sys.executable, "-m", "hivcal"]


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
