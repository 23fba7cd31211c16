"""A run's calls, put for the folder as it now is, which may have been moved."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from hivcal.store.calls import Call
from hivcal.store.layout import INPUTS, SCENARIOS
from hivcal.store.record import RunRecord, RunStep

# The run's copy of its study has what the first of these asked for, and its sample has the rest.
OF_THE_STUDY = ("priors", "targets", "step", "survey_error", "hold_out_after")
OF_THE_SAMPLE = ("n", "search", "exact")
FILES = ("priors", "targets", "params")


def from_the_copy(step: RunStep, record: RunRecord, folder: Path, out: Path) -> Call:
    """It needs nothing but the folder."""
    call = step.call.without(*OF_THE_STUDY).on(folder / INPUTS)
    for name in record.files:
        if name.startswith(f"{INPUTS}params.") and "params" in call.options and not name.endswith(".py"):
            call = call.adding(params=folder / name)
    return call.adding(out=out)


def from_the_study(step: RunStep, record: RunRecord, out: Path) -> Call:
    """As it was given, with paths that hold in any directory."""
    call = step.call
    if "out" not in call.options:
        return call.on(out)
    if call.source != record.bundled:
        call = call.on(_anchored(step, call.source))
    files = {name: _anchored(step, str(call.options[name])) for name in FILES if name in call.options}
    return call.adding(**files, out=out)


def in_place(step: RunStep, folder: Path) -> Call:
    """A fit of the folder's own sample."""
    return step.call.without(*OF_THE_STUDY, *OF_THE_SAMPLE, "out").on(folder)


def of_the_whole_run(record: RunRecord, out: Path) -> Call:
    """From the study to the posterior, even if the sample and the fit had a call each."""
    call = from_the_study(record.steps.all[0], record, out)
    if record.steps.fit is None:
        return call
    of_sample = replace(call, name="fit").without("method", "size", "years")
    return of_sample.adding(**in_place(record.steps.fit, out).options)


def of_result(record: RunRecord, name: str, folder: Path) -> Call:
    """A scenario whose file is gone is named instead, as its result has a copy."""
    call = record.asked.get(name) or record.results[name].call
    is_stored = name.startswith(SCENARIOS) and name in record.results
    if is_stored and any(Path(word).is_absolute() and not Path(word).exists() for word in call.arguments):
        call = replace(call, arguments=[name.removeprefix(SCENARIOS)])
    return call.on(folder)


def _anchored(step: RunStep, path: str) -> str:
    return path if step.directory in ("", str(Path.cwd())) else str(Path(step.directory, path))
