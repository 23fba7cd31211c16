"""`hivcal export`: the four figures that Spectrum asks for about each key population."""

from __future__ import annotations

import math
import os
from pathlib import Path

import pandas as pd

from hivcal.analysis.data_checks.gaps import rests_on_priors
from hivcal.analysis.quantiles import summarise
from hivcal.errors import HivcalError
from hivcal.inputs.study.loading import FilePath
from hivcal.operations.caveats import Caveats, general_study_of
from hivcal.operations.run.session import warn
from hivcal.store import disk
from hivcal.store.run import Run
from hivcal.store.tables import as_csv, as_xlsx

OTHER_FORMATS = (".xls", ".xlsm", ".xlsb", ".ods", ".parquet", ".json", ".tsv", ".docx", ".pdf", ".dta", ".rds")
# Each column's indicator, its scale and its decimals.
FIGURES = {
    "size": ("size", 1, 0),
    "prevalence_percent": ("prevalence", 100, 2),
    "art_coverage_percent": ("on_art", 100, 1),
    "new_infections": ("infections", 1, 0),
}


def export(
    run: FilePath, *, year: float | None = None, out: FilePath | None = None, force: bool = False
) -> pd.DataFrame:
    """A row for each key population, with medians and then 95% intervals. `out` is a CSV or .xlsx file to write.

    The year is by default the whole year of the latest data. `caveats` says if the figures are doubtful or stale.
    """
    if out is not None and (suffix := Path(out).suffix.lower()) in OTHER_FORMATS:
        raise HivcalError(f"hivcal doesn't write {suffix} files", fix="End the name with .csv or .xlsx.", file=out)
    if out is not None and os.path.lexists(out) and not force:
        raise HivcalError("exists already", fix="Use another --out, or add --force.", file=out)
    opened = Run(run)
    opened.require_posterior()
    caveats = Caveats.of(opened)
    table = key_populations(caveats, year).assign(caveats=caveats.brief)
    if caveats.brief:
        why = f": {caveats.stale}" if caveats.stale else ""
        warn([f"These figures are marked in the column caveats, as {caveats.brief}{why}."])
    if out is not None:
        disk.write_bytes(Path(out), as_xlsx(table, "key populations") if suffix == ".xlsx" else as_csv(table))
    return table


def key_populations(caveats: Caveats, year: float | None = None) -> pd.DataFrame:
    opened = caveats.run
    study = general_study_of(opened)
    if not (study and study.structure):
        problem = "isn't a run of the general model or the national one"
        raise HivcalError(problem, fix="Use its outputs.parquet.", file=opened.path)
    if not (groups := [group.name for group in study.structure.groups if group.is_key]):
        raise HivcalError("has no key populations", fix="Mark some in the study's groups.", file=opened.path)
    year = math.floor(_latest_data_year(opened)) if year is None else year
    outputs = opened.table("outputs", filters=[("year", "==", year), ("population", "in", groups)])
    if outputs.empty:
        fix = "Choose a year that the fit stored. Those are whole years, unless it was given --years."
        raise HivcalError(f"has no outputs for {year:g}", fix=fix, file=opened.path)

    return pd.DataFrame(_row(outputs[outputs.population == group], group, year, caveats.gaps) for group in groups)


def _latest_data_year(run: Run) -> float:
    """Earlier releases imported Spectrum's projected population as data, and a run's headline year may be from that."""
    targets = run.targets
    is_projected = (targets.indicator == "size") & targets.source.fillna("").str.startswith("Spectrum")
    years = targets.year[(targets.use == "fit") & ~is_projected]
    return min(run.info["headline_year"], years.max()) if len(years) else run.info["headline_year"]


def _row(outputs: pd.DataFrame, group: str, year: float, gaps: pd.DataFrame) -> dict[str, object]:
    medians: dict[str, float] = {}
    intervals: dict[str, float] = {}
    for column, (indicator, scale, decimals) in FIGURES.items():
        summary = summarise(scale * outputs[outputs.indicator == indicator][["value"]].to_numpy())
        median, lower, upper = (summary[key][0].round(decimals) for key in ("median", "lower", "upper"))
        medians[column] = median
        intervals |= {f"{column}_lower": lower, f"{column}_upper": upper}
    assumed = [column for column, (indicator, _, _) in FIGURES.items() if rests_on_priors(gaps, indicator, group)]
    return {"group": group, "year": year, **medians, **intervals, "rests_on_priors": " ".join(assumed)}
