"""Fills in what the records of earlier releases lack, as they are read. They stored a command only as its text."""

from __future__ import annotations

import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from hivcal.store.calls import Call, Value
from hivcal.store.layout import SCENARIOS

if TYPE_CHECKING:
    from hivcal.store.record import JsonObject, RunRecord


def migrate(record: RunRecord, stored: JsonObject) -> None:
    if wanted := stored.get("scenarios_wanted"):  # the first release's form of `pending`
        waiting = [name for name in wanted["names"] if name not in record.scenarios]
        record.pending |= {SCENARIOS + name: str(wanted["command"]) for name in waiting}
    for name, command in record.pending.items():
        record.asked.setdefault(name, _parsed(command))
    for name, entry in record.results.items():
        if not entry.call.name and entry.command:
            entry.call = _parsed(entry.command)
        elif not entry.call.name and name.startswith(SCENARIOS):
            entry.call = Call.of("scenario", "RUN", name.removeprefix(SCENARIOS))
    for step in record.steps.all:
        if not step.call.name:
            step.call = _parsed(step.command)
    if "place" not in stored:
        _add_whereabouts(record)


def _add_whereabouts(record: RunRecord) -> None:
    first, last = record.steps.all[0], record.steps.all[-1]
    if last.directory:
        record.place = os.path.normpath(Path(last.directory, str(last.call.options.get("out", last.call.source))))
    record.study_file = next((path for path in reversed(record.sources) if path.endswith(".toml")), "")
    given = Path(first.call.source)
    own_folder = given if given.suffix != ".toml" else given.parent
    if first.context is None and os.path.isfile(own_folder / "study.toml"):  # noqa: PTH113
        record.scenario_folder = record.scenario_folder or str((own_folder / "scenarios").absolute())
    elif not record.sources and first.call.source == record.study:
        record.bundled = record.study


def _parsed(command: str) -> Call:
    try:
        _, name, source, *words = shlex.split(command)
    except ValueError:
        return Call("fit", "STUDY")
    arguments: list[str] = []
    options: dict[str, Value] = {}
    while words:
        word = words.pop(0)
        option = word.lstrip("-").replace("-", "_")
        if not _is_flag(word):
            arguments.append(word)
        elif not words or _is_flag(words[0]):
            options[option.removeprefix("no_")] = not option.startswith("no_")
        elif earlier := options.get(option):
            options[option] = [*(earlier if isinstance(earlier, list) else [str(earlier)]), words.pop(0)]
        else:
            options[option] = words.pop(0)
    return Call(name, source, arguments, options)


def _is_flag(word: str) -> bool:
    return word.startswith("--") or word == "-n"
