"""`hivcal compare`: runs side by side, as a page."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

from hivcal.analysis.fit_checks.comparison import Comparison
from hivcal.errors import HivcalError
from hivcal.report.figures import comparison as figures
from hivcal.report.figures.style import COLOURS, Picture, styled
from hivcal.report.pages.blocks import Block, Folded, Paragraph, Section, Verdict, titled
from hivcal.report.pages.writing import page_files, write_beside
from hivcal.report.tables import comparison as tables
from hivcal.store.run import Run
from hivcal.store.tables import as_csv

PAGE = "comparison.html"
MOST_RUNS, MOST_OPEN = len(COLOURS), 20
TABLES = ("verdicts", "outputs", "bands", "parameters", "scenarios", "economics", "changes", "moves")
INTERVALS = "The median, and the 95% interval over each run's parameter sets."


def compare(
    *runs: str | PathLike[str], year: float | None = None, out: str | PathLike[str] | None = None
) -> Comparison:
    """Set runs of one model or of several side by side. With `out`, write a page, its figures and its tables there."""
    if len(runs) == 1 and isinstance(runs[0], list | tuple):
        runs = tuple(runs[0])
    if not 2 <= len(runs) <= MOST_RUNS:
        raise HivcalError(f"compare takes from 2 to {MOST_RUNS} runs, not {len(runs)}", fix="Give their folders.")
    opened = [Run(run) for run in runs]
    for run in opened:
        run.require_posterior()
    comparison = Comparison(opened, year)
    if out is not None:
        comparison.page = write_beside(Path(out, PAGE), _contents(comparison))
    return comparison


def _contents(comparison: Comparison) -> dict[str, bytes]:
    with styled():
        sections = [Section("verdicts", "", list(_verdicts(comparison))), *_sections(comparison)]
    files = page_files(PAGE, f"{len(comparison.runs)} runs compared", sections)
    return files | {f"tables/compared-{name}.csv": as_csv(getattr(comparison, name)) for name in TABLES}


def _verdicts(comparison: Comparison) -> Iterator[Block]:
    yield tables.verdicts(comparison)
    yield from map(Verdict, tables.notes(comparison))
    for label, run in comparison.runs.items():
        is_good = False if tables.caveats_of(comparison)[label].fits_data is False else run.record.converged
        yield Verdict(f"{label}: {run.record.verdict}", is_good)


def _sections(comparison: Comparison) -> Iterator[Section]:
    if len(changes := tables.changes(comparison)):
        moved = titled(f"What moved most, in {comparison.year:.10g}", tables.moves(comparison))
        rows = Folded(f"The rows that differ from {next(iter(comparison.runs))}", [changes], len(changes) <= MOST_OPEN)
        yield Section("changes", "What changed", [rows, *moved])
    outputs = [tables.outputs(comparison, is_whole=True)]
    yield _section("outputs", f"Headline figures for {comparison.year:.10g}", figures.curves(comparison), outputs)
    scenarios = [Folded("Every shared measure", [tables.scenarios(comparison)])]
    yield _section("scenarios", "Scenarios", figures.scenarios(comparison), scenarios)
    if len(economics := tables.economics(comparison)):
        yield Section("economics", "Costs and health", [economics])
    parameters = [Folded("Every shared parameter, from those that differ most", [tables.parameters(comparison)])]
    yield _section("parameters", "Parameters", figures.parameters(comparison), parameters)


def _section(anchor: str, title: str, pictures: Iterator[Picture], numbers: Sequence[Block]) -> Section:
    """It is empty if the runs share nothing to draw."""
    drawn = list(pictures)
    return Section(anchor, title, [*drawn, Paragraph(INTERVALS, "note"), *numbers] if drawn else [])
