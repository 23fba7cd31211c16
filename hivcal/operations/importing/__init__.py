"""`hivcal import`: agencies' files, as rows of a study's targets or as a table of their own."""

from __future__ import annotations

import fcntl
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from hivcal.errors import HivcalError, Mistakes, unknown
from hivcal.inputs.agencies.conversion.overlaps import Fitted, with_uses
from hivcal.inputs.agencies.conversion.rows import COLUMNS, as_row
from hivcal.inputs.agencies.reading import Reading, ReasonCounts
from hivcal.inputs.agencies.vocabulary.countries import country_name
from hivcal.inputs.study.loading import FilePath, Study, load_study
from hivcal.models.national import NATIONAL
from hivcal.operations.importing import stamps
from hivcal.operations.importing.destinations import Destination, NewTable
from hivcal.operations.importing.edits import Rows
from hivcal.operations.importing.national import NationalStudy
from hivcal.operations.importing.programmes import started_table
from hivcal.operations.importing.sources import read_files, request_of
from hivcal.operations.importing.study_targets import StudyTargets
from hivcal.store import disk

USES = ("fit", "validate")
log = logging.getLogger("hivcal")


@dataclass(frozen=True, eq=False)
class Imported:
    """`rows` are the new targets. `left_out` and `not_fitted` count figures by `file`, `reason` and `what` they are."""

    rows: pd.DataFrame
    left_out: pd.DataFrame
    not_fitted: pd.DataFrame
    info: dict[str, Any]


def import_files(
    files: FilePath | Iterable[FilePath],
    *,
    country: str | None = None,
    area: str | None = None,
    into: FilePath | None = None,
    out: FilePath | None = None,
    indicator: str | None = None,
    population: str | None = None,
    unit: str | None = None,
    use: str | None = None,
    programmes: FilePath | None = None,
    dry_run: bool = False,
    force: bool = False,
) -> Imported:
    """Add the files' figures to the study `into`, or write them to `out`. With neither, only return them.

    `programmes` is a new table to start from a Spectrum file's unit costs.
    """
    paths = [files] if isinstance(files, str | PathLike) else list(files)
    if not paths:
        raise HivcalError("there is no file to import")
    if into is not None and out is not None:
        raise HivcalError("--into and --out can't both be given", fix="Run the command once for each.")
    if use is not None and use not in USES:
        raise unknown("use", use, USES)
    request = request_of(country, area, indicator, population, unit)
    with _alone_in(into or out):
        study = None if into is None else load_study(into, may_lack_targets=True)
        readings, country, area = read_files(paths, request)
        place = stamps.place_code(country, area)
        destination = NewTable(place, out, paths, force) if study is None else _tables_of(study, place, use)
        rows, not_fitted, files_read = _rows_for(destination, readings, use)
        contents = destination.contents_with(rows)
        model = study.model if study else None
        started = started_table(paths, Path(programmes), model, force) if programmes else None
        if not dry_run:
            destination.write(contents)
            if programmes and started:
                disk.write_bytes(Path(programmes), started.content)

    advice = [*_advice(rows), *destination.warnings]
    for warning in [*(warning for reading in readings for warning in _first(reading.warnings)), *advice]:
        log.warning(warning)
    info = {
        "place": ", ".join(filter(None, [area, country_name(country)])),
        "files": files_read,
        "added": len(rows),
        "fitted": sum(row["use"] == "fit" for row in rows),
        "changed": destination.changed,
        "table": destination.path and str(Path(destination.path)),
        "other_tables": destination.filled,
        "programmes": started and {"table": str(programmes), "added": started.rows, "is_written": not dry_run},
        "is_written": bool(contents) and not dry_run,
        "warnings": [*(warning for reading in readings for warning in reading.warnings), *advice],
    }
    return Imported(pd.DataFrame(rows, columns=list(COLUMNS)), _left_out(readings), _counts(not_fitted.items()), info)


def _tables_of(study: Study, place: str, use: str | None) -> Destination:
    is_national = study.entries.get("model") == NATIONAL
    return NationalStudy(place, study, use) if is_national else StudyTargets(place, study, use)


@contextmanager
def _alone_in(path: FilePath | None) -> Iterator[None]:
    """Waits for any other import into the same folder, which would otherwise write over this one's rows."""
    with ExitStack() as stack:
        if path is not None:
            with suppress(OSError):  # there is no such folder yet, or its file system has no locks
                folder = os.open(path if Path(path).is_dir() else Path(path).parent, os.O_RDONLY | os.O_DIRECTORY)
                stack.callback(os.close, folder)
                fcntl.flock(folder, fcntl.LOCK_EX)
        yield


def _rows_for(
    destination: Destination, readings: list[Reading], use: str | None
) -> tuple[Rows, dict[str, ReasonCounts], list[dict[str, Any]]]:
    """The new targets; by file, why some aren't fitted; and what each file gave."""
    fitted, files_read = Fitted(destination.targets), []
    rows: Rows = []
    not_fitted: dict[str, ReasonCounts] = {}
    for reading in readings:
        usable = with_uses(destination.expressible(reading), use)
        new = destination.after_changing_uses(fitted.admit(destination.without_repeats(usable, reading)), reading)
        new.sort(key=lambda each: (each.label, each.year, each.site, each.source, repr(each.amount)))
        rows += map(as_row, new)
        ledger = not_fitted.setdefault(reading.file.path, ReasonCounts())
        for each in new:
            if each.not_fitted_because:
                ledger.count(each.not_fitted_because, each.label)
        counts = {"added": len(new), "for_other_tables": destination.inputs_taken.get(reading.file.path, 0)}
        files_read.append({"file": reading.file.path, "layout": reading.layout, **counts})
    return rows + destination.further_rows(), not_fitted, files_read


def _advice(rows: Rows) -> list[str]:
    bounds = sum(row["use"] == "fit" and "estimate" not in row for row in rows)
    return [f"A bound such as <0.1 is fitted as a hard constraint. Rows with one: {bounds}."] if bounds else []


def _first(warnings: list[str]) -> list[str]:
    if len(warnings) <= Mistakes.MOST:
        return warnings
    return [*warnings[: Mistakes.MOST], f"That file has {len(warnings) - Mistakes.MOST:,} more, which --json lists."]


def _left_out(readings: list[Reading]) -> pd.DataFrame:
    return _counts((reading.file.path, reading.left_out) for reading in readings)


def _counts(ledgers: Iterable[tuple[str, ReasonCounts]]) -> pd.DataFrame:
    rows = [
        (file, reason, what, count)
        for file, ledger in ledgers
        for reason, counts in ledger.counts.items()
        for what, count in counts.items()
    ]
    return pd.DataFrame(rows, columns=["file", "reason", "what", "figures"])
