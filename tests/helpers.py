import json
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
SMALL = ROOT / "examples" / "small-model"
REFERENCE = ROOT / "tests" / "reference"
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
