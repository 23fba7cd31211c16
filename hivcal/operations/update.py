"""`hivcal update`: make again whatever a run has that is stale, and whatever it had before its latest fit."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from hivcal.errors import HivcalError, Mistakes
from hivcal.inputs.options import NumberOrText
from hivcal.inputs.study.loading import FilePath
from hivcal.operations.allocate import allocate
from hivcal.operations.diagnose import diagnose
from hivcal.operations.economics import economics
from hivcal.operations.run.derived import close_request
from hivcal.operations.run.session import reopening, warn
from hivcal.operations.run.steps import calls_of
from hivcal.operations.scenario import attribute, run_scenario
from hivcal.operations.status import in_order, shortfalls
from hivcal.store.calls import Call
from hivcal.store.folder import Folder
from hivcal.store.layout import DIAGNOSIS, SCENARIOS
from hivcal.store.record import read_record
from hivcal.store.run import Run
from hivcal.store.sources import Sources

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
    running = {"workers": workers, "scheduler": scheduler, "progress": progress}
    others = {} if like is None else calls_of(read_record(Path(like)))
    tried: dict[str, Call] = {}
    mistakes = Mistakes()
    # Making one result may give another its file, or make it stale. A result that fails is tried no more than twice.
    for _ in range(2):
        calls = _wanted(Folder(Path(run)), others)
        if not calls or calls.keys() == tried.keys():
            break
        tried, mistakes = tried | calls, _carry_out_all(run, list(calls.values()), running)
    _forget_lost_scenarios(run, others)
    mistakes.raise_any()
    return list(tried)


def _wanted(folder: Folder, others: dict[str, Call]) -> dict[str, Call]:
    record, lost = folder.record, _lost_scenarios(folder, others)
    calls = {name: call for name, call in (others | record.asked).items() if name not in (*record.results, *lost)}
    calls |= {name: shortfall.remedy for name, shortfall in shortfalls(folder).items()}
    if DIAGNOSIS in record.results and any(name.startswith(SCENARIOS) for name in calls):  # which it takes in
        calls.setdefault(DIAGNOSIS, record.results[DIAGNOSIS].call)
    return {name: calls[name] for name in in_order(calls) if calls[name].name in OPERATIONS}


def _lost_scenarios(folder: Folder, others: dict[str, Call]) -> list[str]:
    """Those that the run lacks, and whose files are gone."""
    sources, lost = Sources(folder), []
    for name, call in (others | folder.record.asked).items():
        if call.name == "scenario" and name not in folder.record.results:
            with suppress(HivcalError):  # which its own command will report
                lost += [] if sources.has_scenario(name.removeprefix(SCENARIOS), call.arguments) else [name]
    return lost


def _forget_lost_scenarios(run: FilePath, others: dict[str, Call]) -> None:
    if lost := _lost_scenarios(Folder(Path(run)), others):
        warn([f"These are left out, as their files are gone: {', '.join(lost)}."])
        with reopening(run) as folder:
            for name in lost:
                close_request(folder, name)
            folder.save()


def _carry_out_all(run: FilePath, calls: list[Call], running: dict[str, Any]) -> Mistakes:
    """Scenarios are run together, to share their past. If that fails, they are tried one by one."""
    plain = [call for call in calls if call.name == "scenario" and not call.without("force").options]
    if len(plain) > 1:
        arguments = dict.fromkeys(word for call in plain for word in call.arguments)
        with suppress(HivcalError):
            _carry_out(run, Call.of("scenario", run, *arguments, force=True), running)
            calls = [call for call in calls if call not in plain]
    mistakes = Mistakes()
    for call in {str(call): call for call in calls}.values():  # a template's scenarios have one call between them
        with mistakes:
            _carry_out(run, call, running)
    return mistakes


def _carry_out(run: FilePath, call: Call, running: dict[str, Any]) -> None:
    operation = OPERATIONS[call.name]
    takes = inspect.signature(operation).parameters
    if strangers := set(call.options) - set(takes):
        raise HivcalError(f"this hivcal doesn't know the option {min(strangers)} of: {call}", fix="Upgrade hivcal.")
    options = {name: value for name, value in running.items() if name in takes} | call.options
    operation(run, *call.arguments, **options)
