"""A general or national run's key populations, and the results that rest on its priors alone."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from hivcal.errors import HivcalError
from hivcal.operations.caveats import FROM_PRIORS, Caveats
from hivcal.operations.export import FIGURES, key_populations
from hivcal.report import wording

EXPORT_HEADINGS = ("Size", "Prevalence, %", "ART coverage, %", "New infections")


@dataclass(frozen=True)
class Gaps:
    """What the page says of a run's missing data. Only a general or national run has any."""

    found: pd.DataFrame
    key_populations: pd.DataFrame

    @classmethod
    def of(cls, caveats: Caveats) -> Gaps:
        if caveats.run.has_posterior:
            with suppress(HivcalError):  # it is of another model, or has no key populations or outputs for that year
                return cls(caveats.gaps, key_populations(caveats))
        return cls(caveats.gaps, pd.DataFrame())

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
