"""The general model's key populations, and the results that rest on its priors alone."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from hivcal.analysis.data_checks.gaps import data_gaps, rests_on_priors
from hivcal.errors import HivcalError
from hivcal.operations.caveats import Caveats, general_study_of
from hivcal.operations.export import FIGURES, key_populations
from hivcal.report import wording
from hivcal.store.run import Run

FROM_PRIORS = "†"
EXPORT_HEADINGS = ("Size", "Prevalence, %", "ART coverage, %", "New infections")


@dataclass(frozen=True)
class Gaps:
    """What the page says of a run's missing data. Only a run of the general model has any."""

    found: pd.DataFrame
    key_populations: pd.DataFrame

    @classmethod
    def of(cls, run: Run) -> Gaps:
        study = general_study_of(run) if run.has_posterior else None
        if not study:
            return cls(pd.DataFrame(), pd.DataFrame())
        try:
            return cls(data_gaps(study), key_populations(Caveats.of(run)))
        except HivcalError:  # it has no key populations, or no outputs for that year
            return cls(data_gaps(study), pd.DataFrame())

    def mark(self, indicator: str, population: str) -> str:
        return FROM_PRIORS if rests_on_priors(self.found, indicator, population) else ""

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"No data on": wording.people(gap.missing), "So these rest on priors alone": gap.results}
            for gap in self.found.itertuples()
        )

    @property
    def of_tpafs(self) -> str:
        """The missing data on which some group's tPAF depends."""
        return "; or on ".join(wording.people(gap.missing) for gap in self.found.itertuples() if "tPAF" in gap.results)

    @property
    def export_table(self) -> pd.DataFrame:
        return export_table(self.key_populations)


def export_table(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for row in table.to_dict("records"):
        cells = {"Group": wording.people(row["group"]), "Year": f"{row['year']:g}"}
        for heading, column in zip(EXPORT_HEADINGS, FIGURES, strict=True):
            interval = wording.span(row[f"{column}_lower"], row[f"{column}_upper"])
            mark = f" {FROM_PRIORS}" if column in row["rests_on_priors"].split() else ""
            cells[heading] = f"{wording.number(row[column])} ({interval}){mark}"
        rows.append(cells)
    return pd.DataFrame(rows)
