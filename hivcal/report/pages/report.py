"""`hivcal report`: one page that needs no other file, with its figures and tables beside it."""

from __future__ import annotations

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import pandas as pd

from hivcal.execution.progress import Progress
from hivcal.operations.diagnose import NAME as DIAGNOSIS
from hivcal.operations.run import derived
from hivcal.operations.run.derived import Recipe
from hivcal.report.figures.style import styled
from hivcal.report.pages.blocks import Section
from hivcal.report.pages.sections import SECTIONS, Reported
from hivcal.report.pages.writing import page_files, write_beside
from hivcal.report.prose.checklist import calibration_checklist
from hivcal.store import freshness
from hivcal.store.calls import Call
from hivcal.store.folder import Folder
from hivcal.store.layout import REPORT, SCENARIOS, THE_REPORT
from hivcal.store.record import Derived, Ingredient
from hivcal.store.run import Run
from hivcal.store.tables import as_csv

PAGE = "report.html"
# The tables that are also written as CSV: each one's name there, and in the run or in each of its scenarios.
OF_THE_RUN = {
    **{name: name for name in ("targets", "parameters", "bands", "rejections", "diagnostics", "modes", "stages")},
    "survey-error": "survey_error",
    "misfits": "misfits",
    **{f"{DIAGNOSIS}-{name}": f"{DIAGNOSIS}/{name}" for name in ("influence", "parameters", "contradictions")},
}
OF_SCENARIOS = {
    "scenarios": "summary",
    "attribution": "shares",
    "attribution-by-year": "yearly_shares",
    "infections-by-year": "yearly_infections",
    "additional-infections": "additional",
    "sensitivity": "sensitivity",
    "regression": "regression",
}


def write_report(run: str | PathLike[str], *, out: str | PathLike[str] | None = None, progress: bool = False) -> Path:
    """Write `report.html`, `figures/` and `tables/` in the run folder or in `out`, and return the page's path."""
    opened = Run(run)
    if out is None or Path(out).resolve() == opened.path.resolve():
        with Folder.open(opened.path) as folder:
            contents = _contents(Run(run), progress)
            shown = {"the run": Ingredient("value", freshness.report_seal(folder))}
            earlier = [file for file in folder.record.files if file.startswith(REPORT)]
            derived.store(folder, Recipe(THE_REPORT, Call.of("report", run), shown), Derived(), contents, earlier)
        return opened.path / PAGE
    return write_beside(Path(out, PAGE), _contents(opened, progress))


def _contents(run: Run, shows_progress: bool) -> dict[str, bytes]:
    if not (run.has_posterior or run.has("rejections")):
        run.require_posterior()
    reported, sections = Reported.of(run), []
    with styled(), Progress(shows_progress, "report", "sections", len(SECTIONS)) as progress:
        for anchor, (title, blocks_of) in SECTIONS.items():
            sections.append(Section(anchor, title, list(blocks_of(reported))))
            progress.update(anchor, 1)
    files = page_files(PAGE, run.record.title or run.record.study, sections)
    return files | {f"tables/{name}.csv": as_csv(table) for name, table in _summary_tables(reported)}


def _summary_tables(reported: Reported) -> Iterator[tuple[str, pd.DataFrame]]:
    run = reported.run
    for name, stored in OF_THE_RUN.items():
        if run.has(stored):
            yield name, run.table(stored)
    for name, stored in OF_SCENARIOS.items():
        if parts := {result.name: result.table(stored) for result in reported.scenarios if result.has(stored)}:
            table = pd.concat(parts, names=["scenario"]).reset_index("scenario")
            briefs = {scenario: reported.caveats.about(SCENARIOS + scenario).brief for scenario in parts}
            yield name, table.assign(caveats=table.scenario.map(briefs))
    if len(reported.gaps.key_populations):
        yield "key-populations", reported.gaps.key_populations.assign(caveats=reported.caveats.brief)
    if run.has_posterior:
        yield "calibration-checklist", calibration_checklist(run)
