"""A run that was moved or copied together with its study goes by the study that is now beside it.

It does so however much that differs: an edited copy can't be told from another study, and either makes the fit stale.
"""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hivcal.store.layout import NEXT

if TYPE_CHECKING:
    from hivcal.store.record import RunRecord


def place_of(folder: Path) -> str:
    """A replacement counts as being where the run that it replaces is."""
    return os.path.normpath(folder.absolute()).removesuffix(f"/{NEXT}")


def follow_move(record: RunRecord, folder: Path) -> None:
    before, record.place = record.place, place_of(folder)
    if before in ("", record.place):
        return

    def moved(path: str) -> str:
        if not Path(path).is_absolute():
            return path
        beside = os.path.normpath(Path(record.place, os.path.relpath(path, before)))
        return beside if os.path.lexists(beside) else path

    if record.study_file and moved(record.study_file) == record.study_file:
        return  # it was moved alone
    if any(moved(path) != path for path in record.sources):
        for step in record.steps.all:
            step.call, step.directory = step.call.reworded(moved), moved(step.directory)
    record.sources = {moved(path): then for path, then in record.sources.items()}
    record.study_file, record.scenario_folder = moved(record.study_file), moved(record.scenario_folder)
    record.asked = {name: call.reworded(moved) for name, call in record.asked.items()}
    for entry in record.results.values():
        entry.call = entry.call.reworded(moved)
        entry.made_from = {name: replace(one, path=moved(one.path)) for name, one in entry.made_from.items()}
    for entry in record.derived.values():
        entry.sources = {moved(path): then for path, then in entry.sources.items()}
