"""`hivcal update`: make again whatever a run has that is stale, and whatever it had before its latest fit."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from hivcal.errors import HivcalError, Mistakes
from hivcal.inputs.options import NumberOrText
from hivcal.inputs.study.loading import FilePath
from hivcal.operations.allocate import allocate
from hivcal.operations.diagnose import diagnose
from hivcal.operations.economics import economics
from hivcal.operations.run.steps import calls_of
from hivcal.operations.scenario import attribute, run_scenario
from hivcal.operations.status import in_order, shortfalls
from hivcal.store.calls import Call
from hivcal.store.folder import Folder
from hivcal.store.record import read_record
from hivcal.store.run import Run

OPERATIONS: dict[str, Callable[..., Any]] = {  # by command
    "scenario": run_scenario,
    "attribute": attribute,
    "diagnose": diagnose,
    "economics": economics,
    "allocate": allocate,
}


def update(
    run: FilePath,
    *,
    like: FilePath | None = None,
    workers: NumberOrText | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[str]:
    """Bring a run's scenarios, diagnosis and economics up to date, each by its own command. Returns their names.

    With `like`, it also gets each result that this other run has. It never fits, and one failure stops nothing else.
    """
    Run(run).require_posterior()
    calls = _wanted(Folder(Path(run)), like)
    running = {"workers": workers, "scheduler": scheduler, "progress": progress}
    mistakes = Mistakes()
    scenarios = [call for call in calls.values() if call.name == "scenario"]
    if len(scenarios) > 1 and _run_together(run, scenarios, running):
        waiting = [call for call in calls.values() if call.name != "scenario"]
    else:
        waiting = list(calls.values())
    for call in _distinct(waiting):
        with mistakes:
            _carry_out(run, call, running)
    mistakes.raise_any()
    return list(calls)


def _wanted(folder: Folder, like: FilePath | None) -> dict[str, Call]:
    record = folder.record
    calls = {} if like is None else calls_of(read_record(Path(like)))
    calls = {name: call for name, call in (calls | record.asked).items() if name not in record.results}
    calls |= {name: shortfall.remedy for name, shortfall in shortfalls(folder).items()}
    # A diagnosis takes in the scenarios, so it is made again with any of them.
    if any(call.name in ("scenario", "attribute") for call in calls.values()):
        calls = {name: entry.call for name, entry in record.results.items() if entry.call.name == "diagnose"} | calls
    return {name: calls[name] for name in in_order(calls) if calls[name].name in OPERATIONS}


def _run_together(run: FilePath, calls: list[Call], running: dict[str, Any]) -> bool:
    """They then share their past. If one of them fails, the caller tries them one by one."""
    arguments = list(dict.fromkeys(word for call in calls for word in call.arguments))
    try:
        _carry_out(run, replace(calls[0], arguments=arguments).adding(force=True), running)
    except HivcalError:
        return False
    return True


def _distinct(calls: list[Call]) -> Iterator[Call]:
    """A template's scenarios have one call between them."""
    yield from {str(call): call for call in calls}.values()


def _carry_out(run: FilePath, call: Call, running: dict[str, Any]) -> None:
    operation = OPERATIONS[call.name]
    takes = inspect.signature(operation).parameters
    if strangers := set(call.options) - set(takes):
        raise HivcalError(f"this hivcal doesn't know the option {min(strangers)} of: {call}", fix="Upgrade hivcal.")
    options = {name: value for name, value in running.items() if name in takes} | call.options
    operation(run, *call.arguments, **options)
