"""Writes targets.csv, from an epidemic whose every parameter is in truth.csv."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import hivcal

HERE = Path(__file__).parent
FIRST_YEAR, LAST_YEAR = 1993, 2024

dispersion = 1 / pd.read_csv(HERE / "truth.csv").overdispersion[0]
with TemporaryDirectory() as folder:
    years = range(FIRST_YEAR, LAST_YEAR + 2)
    outputs = hivcal.simulate(HERE, HERE / "truth.csv", years=years, out=Path(folder) / "truth").outputs

rng, rows = np.random.default_rng(1), []
for indicator in "cumulative_diagnoses", "cumulative_deaths":
    means = np.diff(outputs.value[(outputs.indicator == indicator) & (outputs.population == "all")])
    counts = rng.negative_binomial(dispersion, dispersion / (dispersion + means))
    rows += [(indicator, year, year + 1, count) for year, count in enumerate(counts, FIRST_YEAR)]
table = pd.DataFrame(rows, columns=["indicator", "from_year", "year", "estimate"])
table = table.assign(likelihood="negative_binomial", dispersion="1/overdispersion", data_kind="programme")
table.assign(source="Invented").to_csv(HERE / "targets.csv", index=False)
