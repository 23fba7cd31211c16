"""How far surveys were found to differ, beyond sampling."""

from __future__ import annotations

import math

import pandas as pd

from hivcal.report.wording import number
from hivcal.store.run import Run

SCATTER_NOTE = (
    "Scatter is one standard deviation, beyond sampling error: in the odds of a proportion, and in the value of "
    "anything else."
)


def scatter(run: Run) -> pd.DataFrame:
    """The learned sds."""
    table = run.table("survey_error")
    has_counts = (
        "data_kind" in run.targets and ((run.targets.data_kind == "programme") & (run.targets.use == "fit")).any()
    )
    rows = "rows" if has_counts else "surveys"
    wordings = {"extra_sd": f"these {rows} scatter by a further {{}}", "site_sd": "their sites differ by {}"}
    return pd.DataFrame(
        {
            "Error group": row.error_group,
            rows.capitalize(): f"{row.surveys:,}",
            "Survey error (95% interval)": wordings[row.kind].format(_as_factor(row)),
            "As an sd": number(row.median),
        }
        for row in table[table.kind != "offset"].sort_values(["error_group", "kind"]).itertuples()
    )


def offsets(run: Run) -> pd.DataFrame:
    table = run.table("survey_error")
    return pd.DataFrame(
        {
            "Target": row.subject,
            "Site": row.site,
            "Surveys": f"{row.surveys:,}",
            "Above the population by (95% interval)": _as_factor(row, "+"),
        }
        for row in table[table.kind == "offset"].itertuples()
    )


def _as_factor(row: pd.Series, sign: str = "") -> str:
    median, lower, upper = (f"{100 * math.expm1(value):{sign},.0f}" for value in (row.median, row.lower, row.upper))
    return f"{median}% ({lower} to {upper}%)"
