"""`hivcal import --programmes`: starts a table of programmes from a Spectrum file's unit costs."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from hivcal.engine import Model
from hivcal.errors import HivcalError
from hivcal.inputs.agencies.spectrum.unit_costs import COLUMNS, programmes_in
from hivcal.inputs.readers.files import File
from hivcal.inputs.study.loading import FilePath
from hivcal.store.tables import as_csv


class StartedTable(NamedTuple):
    content: bytes
    rows: int


def started_table(paths: Iterable[FilePath], out: Path, model: Model | None, force: bool) -> StartedTable:
    """With a model, only the programmes for people whom that has."""
    if out.suffix.lower() != ".csv":
        raise HivcalError("--programmes writes CSV", fix="Give a name that ends in .csv.", file=out)
    if os.path.lexists(out) and not force:
        raise HivcalError("exists already", fix="Give --programmes another name, or add --force.", file=out)
    rows = next(filter(None, (programmes_in(File.read(path)) for path in paths)), [])
    if not rows:
        fix = "They are in a PJNZ that was saved with Goals and its Resource Needs module. Or type the table in."
        raise HivcalError("none of the files has unit costs", fix=fix)
    if model:
        rows = [row for row in rows if row["population"] in model.people.labels]
    return StartedTable(as_csv(pd.DataFrame(rows, columns=list(COLUMNS), dtype=object)), len(rows))
