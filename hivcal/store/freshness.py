"""The one place that decides whether a stored result is fresh, unfinished, stale or damaged.

A step is decided by its request, its context and hivcal's code. A result that is derived from the posterior is decided
by its seal. Files are checked against the checksums in the record.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any, TypedDict

from msgspec.structs import asdict

from hivcal.inputs.study.loading import Study
from hivcal.store import disk, first_release
from hivcal.store.folder import Folder
from hivcal.store.layout import (
    CHECKPOINTS,
    INPUTS,
    POSTERIOR,
    REPORT,
    SAMPLE_TABLES,
    chunk_names,
    is_of_scenario,
    locate,
)
from hivcal.store.record import AnyStep, FitStep, RunRecord, SampleStep, SimulateStep, StepContext, digest_of
from hivcal.store.requests import HypercubeRequest
from hivcal.store.tables import is_sound
from hivcal.version import __version__, code_digest

IN_WORDS = {
    "inputs": "priors, targets, model or step",
    "imported": "model's imported files",
    "draws": "-n",
    "screen_step": "screen (--exact)",
    "params": "parameter sets",
    "must_settle": "purpose (a sample, or a sampler's start)",
}


class Freshness(Enum):
    ABSENT = auto()
    FRESH = auto()
    UNFINISHED = auto()
    DAMAGED = auto()
    STALE = auto()  # it answers another question


@dataclass(frozen=True)
class Judgement:
    state: Freshness
    why: str = ""  # for a stale result, what the folder holds; for a damaged one, which files


class Provenance(TypedDict):
    command: str
    code: str
    context: StepContext
    directory: str
    is_forced: bool


def inputs_digest(study: Study) -> str:
    """Of all in a study that decides a set's values and its likelihood. Add to it only what a study has asked for."""
    tables = [study.tables[kind].content for kind in sorted(study.tables)]
    relations = [relation.text for relation in study.relations]
    parts = [study.model.name, study.step, study.likelihood_floor, relations, *tables, *study.model.chosen]
    if study.survey_error:
        parts.append({"survey_error": study.entries.get("survey-error", {})})
    if study.hold_out_after is not None:
        parts.append({"hold_out_after": study.hold_out_after})
    return digest_of(*parts)


def imported_digest(study: Study) -> str:
    """By content alone, as the run's copies are found by other paths."""
    return digest_of(*sorted({file.content for file in study.imported.values()})) if study.imported else ""


def is_same_study(record: RunRecord, study: Study) -> bool:
    first = record.steps.first
    if first is None or first.request.inputs != inputs_digest(study):
        return False
    return first.context is None or first.context.imported == imported_digest(study)


def provenance(study: Study, command: str, force: bool, *, has_outputs: bool) -> Provenance:
    """The fields that every new step has."""
    context = StepContext(imported_digest(study), study.end_year if has_outputs else None)
    return {
        "command": command,
        "code": this_code(),
        "context": context,
        "directory": str(Path.cwd()),
        "is_forced": force,
    }


def this_code() -> str:
    return code_digest()[:32]


def judge_step(folder: Folder, study: Study, wanted: AnyStep) -> Judgement:
    """What the folder has of this step. A sample's chunks are checked as they are read, and not here."""
    record, steps = folder.record, folder.record.steps
    stored = {SampleStep: steps.sample, FitStep: steps.fit, SimulateStep: steps.simulate}[type(wanted)]
    if stored is None:
        if steps.first and not isinstance(wanted, FitStep):
            return Judgement(Freshness.STALE, "another kind of run")
        return Judgement(Freshness.ABSENT)
    if changed := _differences(folder, study, stored, wanted):
        names = dict.fromkeys(IN_WORDS.get(name, name) for name in changed)
        return Judgement(Freshness.STALE, f"a run that differs in its {' and '.join(names)}")
    is_resumed = isinstance(stored, SampleStep) and not stored.is_done and stored.code != wanted.code
    if is_resumed and is_of_edited_code(record, stored):
        return Judgement(Freshness.STALE, "an unfinished run by another version of hivcal")
    return judge_stored(folder, stored)


def judge_stored(folder: Folder, step: AnyStep) -> Judgement:
    """The state of one of the folder's own steps."""
    record = folder.record
    if not _is_complete(record, step):
        return Judgement(Freshness.UNFINISHED)
    return _by_files(folder, files_of(record, step))


def _is_complete(record: RunRecord, step: AnyStep) -> bool:
    sample = record.steps.sample
    has_sample_grown = isinstance(step, FitStep) and sample and record.draws != sample.results.draws
    return step.is_done and not has_sample_grown


def redoing_loses_results(folder: Folder) -> bool:
    """Whether the posterior would come out differently, and has results that were derived from it."""
    record, step = folder.record, folder.record.steps.last
    if step is None or not (record.scenarios or set(record.derived) - {"report"}):
        return False
    return not _is_complete(record, step) or step.code != this_code()


def _differences(folder: Folder, study: Study, stored: AnyStep, wanted: AnyStep) -> list[str]:
    if type(stored.request) is not type(wanted.request):
        return ["search"]
    before, now = asdict(stored.request), asdict(wanted.request)
    if stored.context and wanted.context:
        before, now = before | vars(stored.context), now | vars(wanted.context)
    # How a hypercube is cut up doesn't change its draws, and the exact search answers for a screened one.
    ignored = {"piece"}
    if isinstance(stored.request, HypercubeRequest) and stored.is_done and stored.request.screen_step is None:
        ignored.add("screen_step")
    changed = [name for name in now if name not in ignored and digest_of(now[name]) != digest_of(before[name])]
    if stored.context is None:
        return first_release.real_differences(folder.path, study, stored, changed)
    return changed


def is_of_edited_code(record: RunRecord, step: AnyStep) -> bool:
    """Other code under our own version number. An earlier release's work may be carried on, once it is checked."""
    return step.code != this_code() and step.context is not None and record.version == __version__


def holds_work(folder: Folder) -> bool:
    """Whether starting afresh would lose anything."""
    if folder.record.steps.first is None or folder.record.status == "nothing_accepted":
        return False
    return folder.record.has_posterior or bool(chunk_names(folder.path)) or any(folder.path.glob(CHECKPOINTS))


def seal_of(folder: Folder, study: Study, *inputs: Any) -> str:
    """For a result that is derived from the posterior. `inputs` are all else that decides it, as bytes or JSON."""
    return digest_of(disk.checksum_of_file(locate(folder.path, POSTERIOR)), study.end_year, *inputs)


def judge_derived(folder: Folder, name: str, seal: str | None = None) -> Judgement:
    """With no seal, the state of whatever is stored under that name."""
    stored = folder.record.derived.get(name)
    if stored and seal not in (None, stored.seal):
        return Judgement(Freshness.STALE, f"{name} results from other inputs")
    if name in folder.record.pending:
        return Judgement(Freshness.UNFINISHED)
    if stored and (edited := edited_sources(stored.sources)):
        return Judgement(Freshness.STALE, f"{name} results from before {', '.join(edited)} changed")
    return _by_files(folder, stored.files) if stored else Judgement(Freshness.ABSENT)


def edited_sources(sources: Mapping[str, str]) -> list[str]:
    """A file that is gone, as when a run is sent to someone else, isn't counted."""
    return [path for path, then in sources.items() if disk.checksum_of_file(Path(path)) not in (then, None)]


def stale_results(record: RunRecord) -> dict[str, str]:
    """Why each result that is out of date is so."""
    own = {name: entry.sources for name, entry in record.derived.items()}
    names = ["fit", *(f"scenarios/{name}" for name in record.scenarios), *own]
    edited = {name: edited_sources(record.sources | own.get(name, {})) for name in names}
    return {name: f"{', '.join(paths)} has changed" for name, paths in edited.items() if paths}


def judge_scenario(folder: Folder, name: str, digest: str | None = None, seal: str | None = None) -> Judgement:
    stored = folder.record.scenarios.get(name)
    if stored and digest not in (None, stored.digest):
        return Judgement(Freshness.STALE, f"a different scenario named {name}")
    if stored and stored.seal and seal not in (None, stored.seal):
        return Judgement(Freshness.STALE, f"the scenario {name} for another posterior or end_year")
    if f"scenarios/{name}" in folder.record.pending:
        return Judgement(Freshness.UNFINISHED)
    if stored is None:
        return Judgement(Freshness.ABSENT)
    return _by_files(folder, (file for file in folder.record.files if is_of_scenario(file, name)))


def report_seal(record: RunRecord) -> str:
    """A report shows the study's name and every table."""
    tables = {name: record.checksums.get(name) for name in record.files if name.endswith(".parquet")}
    return digest_of(record.study, record.title, record.citation, tables)


def is_report_behind(record: RunRecord) -> bool:
    return "report" in record.derived and record.derived["report"].seal != report_seal(record)


def files_of(record: RunRecord, step: AnyStep) -> list[str]:
    """A posterior has every file that nothing else has, so a new table needn't be declared."""
    if isinstance(step, SampleStep):
        return [name for name in record.files if name in SAMPLE_TABLES]
    others = {*derived_files(record), *(SAMPLE_TABLES if isinstance(step, FitStep) else ())}
    return [name for name in record.files if name not in others and not name.startswith(INPUTS)]


def derived_files(record: RunRecord) -> list[str]:
    listed = {name for derived in record.derived.values() for name in derived.files}
    return [name for name in record.files if name in listed or name.startswith(("scenarios/", *REPORT))]


def damaged(folder: Folder, names: Iterable[str]) -> list[str]:
    """Those that are missing, or aren't as they were written."""
    return [name for name in names if not _is_intact(folder, name)]


def damaged_inputs(folder: Folder) -> list[str]:
    inputs = [name for name in folder.record.files if name.startswith(INPUTS)]
    if found := damaged(folder, inputs):
        return found
    return first_release.edited_inputs(folder, inputs_digest)


def _is_intact(folder: Folder, name: str) -> bool:
    path = locate(folder.path, name)
    if name in folder.record.checksums:
        return disk.checksum_of_file(path) == folder.record.checksums[name]
    return is_sound(path) if name.endswith(".parquet") else path.is_file()


def _by_files(folder: Folder, names: Iterable[str]) -> Judgement:
    found = damaged(folder, names)
    return Judgement(Freshness.DAMAGED, ", ".join(found)) if found else Judgement(Freshness.FRESH)
