"""Targets that give one figure at many ages in one year. They are shown along age, and not band by band over time."""

from __future__ import annotations

import pandas as pd

FEWEST_BANDS = 6  # more than any published model has
FIVE_YEARS = r"^(?P<people>.*?) ?(?P<first>[0-9]*[05])-(?P<last>[0-9]*[49])$"
PROFILE = ["indicator", "people", "year", "data_kind"]


def age_profiles(targets: pd.DataFrame) -> pd.DataFrame:
    """Those rows, with `people`, their labels other than age, and `age`, the middle of their five-year band."""
    parts = targets.population.str.extract(FIVE_YEARS)
    first, last = parts["first"].astype(float), parts["last"].astype(float)
    rows = targets.assign(people=parts.people, age=first + 2.5, data_kind=targets.get("data_kind", "survey"))
    rows = rows[(last - first == 4) & (targets.versus == "") & targets.estimate.notna()]
    return rows[rows.groupby(PROFILE).age.transform("nunique") >= FEWEST_BANDS]
