"""Describes what a run holds and what is wanted of it, so that `planning.plan` can decide.

A step is made from its request and its context. Any other result lists its ingredients, and is stale once one of them
has changed, or is itself stale. Files are checked against the checksums in the record.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypedDict

from msgspec.structs import asdict

from hivcal.inputs.study import data_tables
from hivcal.inputs.study.loading import OWN_TABLES, Study
from hivcal.store import disk, releases
from hivcal.store.calls import Call
from hivcal.store.chunks import Chunks
from hivcal.store.folder import Folder
from hivcal.store.layout import (
    CHECKPOINTS,
    EQUATIONS,
    FIT,
    INPUTS,
    LEDGERS,
    POSTERIOR,
    REPORT,
    SAMPLE_TABLES,
    SCENARIO_COPIES,
    SCENARIOS,
    THE_REPORT,
    chunk_names,
    locate,
)
from hivcal.store.planning import Plan, Stored, Wanted, differences, plan
from hivcal.store.record import AnyStep, FitStep, Ingredient, RunRecord, SampleStep, StepContext, digest_of
from hivcal.store.requests import HypercubeRequest
from hivcal.store.sources import SIDE_TABLES, RunFolder, Sources, meaning_of_study
from hivcal.store.tables import is_sound
from hivcal.version import code_digest

KIND, VERSION = "kind", "version"
IN_WORDS = {
    "inputs": "priors, targets, model or step",
    "imported": "model's imported files",
    "draws": "-n",
    "screen_step": "screen (--exact)",
    "params": "parameter sets",
    "must_settle": "purpose (a sample, or a sampler's start)",
}


class Provenance(TypedDict):
    command: str
    call: Call
    code: str
    context: StepContext
    directory: str
    is_forced: bool


def inputs_digest(study: Study) -> str:
    """Of all in a study that decides a set's values and its likelihood. Add to it only what a study has asked for."""
    tables = [study.tables[kind].content for kind in sorted(study.tables)]
    relations = [relation.text for relation in study.relations]
    parts = [study.model.name, study.stated_step, study.likelihood_floor, relations, *tables, *study.model.chosen]
    if of_data := sorted(set(study.tables) - set(OWN_TABLES)):  # some are optional, so their names matter
        parts.append({"tables": of_data})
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


def provenance(study: Study, call: Call, force: bool, *, has_outputs: bool) -> Provenance:
    """The fields that every new step has."""
    return {
        "command": str(call),
        "call": call,
        "code": this_code(),
        "context": StepContext(imported_digest(study), study.end_year if has_outputs else None),
        "directory": str(Path.cwd()),
        "is_forced": force,
    }


def this_code() -> str:
    return code_digest()[:32]


def plan_step(
    folder: Folder, study: Study, step: AnyStep, *, may_replace: bool, must_redo: bool, is_outgrown: bool = False
) -> Plan:
    """A fit `is_outgrown` if its sample is about to grow."""
    steps = folder.record.steps
    held = steps.fit if isinstance(step, FitStep) else steps.first
    if held is None:
        return plan(None, Wanted(made_from={}, code=step.code))
    before, now = _comparable_inputs(folder, study, held, step)
    stored = stored_step(folder, held)
    stored = replace(stored, made_from=before, is_complete=stored.is_complete and not is_outgrown)
    if isinstance(held, SampleStep) and held.is_done and held.code != step.code:
        # The same code checks each chunk as it reads it, and draws again any that is damaged.
        stored = replace(stored, is_complete=not Chunks.of(folder.path, held).missing())
    return plan(stored, Wanted(made_from=now, code=step.code, may_replace=may_replace, must_redo=must_redo))


def plan_own_step(stored: Stored) -> Plan:
    """What the step's own command would do now, from the run's copy of its study."""
    return plan(stored, Wanted(made_from=stored.made_from, code=this_code()))


def stored_step(folder: Folder, step: AnyStep) -> Stored:
    """Without its inputs, which are named only beside those of a wanted step."""
    record, sample = folder.record, folder.record.steps.sample
    is_fit, is_sample = isinstance(step, FitStep), isinstance(step, SampleStep)
    has_sample_grown = is_fit and sample is not None and record.draws != sample.results.draws
    is_complete = step.is_done and not has_sample_grown
    return Stored(
        made_from={},
        code=step.code,
        is_complete=is_complete,
        damaged=tuple(damaged(folder, files_of(record, step))) if is_complete else (),
        is_protected=folder.is_shared or (record.has_posterior if is_fit else holds_work(folder)),
        has_dependants=not is_sample and bool(set(record.results) - {THE_REPORT}),
        takes_other_code=is_sample and (step.is_done or isinstance(step.request, HypercubeRequest)),
    )


def is_whole(folder: Folder, step: AnyStep) -> bool:
    stored = stored_step(folder, step)
    return stored.is_complete and not stored.damaged


def _comparable_inputs(
    folder: Folder, study: Study, held: AnyStep, wanted: AnyStep
) -> tuple[dict[str, str], dict[str, str]]:
    if type(held) is not type(wanted):
        return {KIND: type(held).__name__}, {KIND: type(wanted).__name__}
    if type(held.request) is not type(wanted.request):
        return {"search": type(held.request).__name__}, {"search": type(wanted.request).__name__}
    sources = Sources(folder)
    before = asdict(held.request) | releases.context_of(sources, held)
    now = asdict(wanted.request) | releases.context_of(sources, wanted)
    # How a hypercube is cut up doesn't change its draws, and the exact search answers for a screened one.
    ignored = {"piece"}
    if isinstance(held.request, HypercubeRequest) and held.is_done and held.request.screen_step is None:
        ignored.add("screen_step")
    if held.code != wanted.code:
        ignored |= releases.options_of_its_day(sources, study, held)
    if isinstance(held, SampleStep) and not held.is_done and is_of_edited_code(folder.record, held):
        before[VERSION], now[VERSION] = held.code, wanted.code
    names = [name for name in now if name in before and name not in ignored]
    return _digests(before, names), _digests(now, names)


def _digests(values: Mapping[str, object], names: Iterable[str]) -> dict[str, str]:
    return {IN_WORDS.get(name, name): digest_of(values[name]) for name in names}


def is_of_edited_code(record: RunRecord, step: AnyStep) -> bool:
    """An earlier release's work may be carried on, once it is checked, and that of other code may not."""
    return step.code != this_code() and not releases.is_of_a_release(record, step)


def holds_work(folder: Folder) -> bool:
    """Whether starting afresh would lose anything."""
    if folder.record.steps.first is None or folder.record.status == "nothing_accepted":
        return False
    return folder.record.has_posterior or bool(chunk_names(folder.path)) or any(folder.path.glob(CHECKPOINTS))


def ingredients_of(sources: Sources, name: str) -> dict[str, Ingredient]:
    return sources.run.record.results[name].made_from or releases.made_from(sources, name)


def plan_result(sources: Sources, name: str, made_from: Mapping[str, Ingredient], force: bool) -> Plan:
    stored = stored_result(sources, name) if name in sources.run.record.results else None
    return plan(stored, Wanted(made_from=digests_of(made_from), code=this_code(), may_replace=force, must_redo=force))


def stored_result(sources: Sources, name: str) -> Stored:
    """A scenario is protected, as another file may merely have its name. Other results replace their earlier selves."""
    record = sources.run.record
    return Stored(
        made_from=digests_of(ingredients_of(sources, name)),
        code=record.results[name].code,
        is_complete=name not in record.pending,
        damaged=tuple(damaged(sources.run, record.files_of(name))),
        is_protected=name.startswith(SCENARIOS),
    )


def digests_of(made_from: Mapping[str, Ingredient]) -> dict[str, str]:
    return {label: ingredient.digest for label, ingredient in made_from.items()}


def changed_ingredients(sources: Sources, name: str) -> list[str]:
    """Each by its path, if it was given as a file."""
    then = ingredients_of(sources, name)
    now = {label: sources.digest_now(ingredient) for label, ingredient in then.items()}
    return [then[label].path or label for label in differences(digests_of(then), now)]


def stale_results(run: RunFolder) -> dict[str, str]:
    """Why each result that is out of date is so. One that is made from a stale result is stale for the same reasons."""
    sources = Sources(run)
    changes = {FIT: [*edited_sources(run.record), *_edited_copies(run)]}
    for name in shown_results(run.record):
        changes[name] = changed_ingredients(sources, name)
    for name in shown_results(run.record):
        parents = [FIT, *(one.name for one in ingredients_of(sources, name).values() if one.kind == "result")]
        changes[name] += [change for parent in parents for change in changes.get(parent, [])]
    return {name: have_changed(changed) for name, changed in changes.items() if changed}


def shown_results(record: RunRecord) -> list[str]:
    """Neither the parts that they are worked out from, nor the report that shows them."""
    return [name for name in record.results if name != THE_REPORT and not name.startswith(LEDGERS)]


def have_changed(things: Iterable[str]) -> str:
    *others, last = dict.fromkeys(things)
    return f"{', '.join(others)} and {last} have changed" if others else f"{last} has changed"


def edited_sources(record: RunRecord) -> list[str]:
    """The study's files that a new fit would take something else from. One that is gone isn't counted."""
    edited = [path for path, then in record.sources.items() if disk.checksum_of_file(Path(path)) not in (then, None)]
    if record.study_file in edited and meaning_of_study(Path(record.study_file)) == record.study_digest:
        edited.remove(record.study_file)
    names = [name + suffix for name in record.absent_tables for suffix in data_tables.SUFFIXES]
    added = [Path(record.study_file).parent / name for name in names]
    return edited + [str(path) for path in added if disk.checksum_of_file(path)]


def _edited_copies(run: RunFolder) -> list[str]:
    """Those that the fit and the posterior's other tables were made from."""
    others = (SCENARIO_COPIES, EQUATIONS, *(f"{INPUTS}{kind}." for kind in SIDE_TABLES))
    copies = [name for name in run.record.files if name.startswith(INPUTS) and not name.startswith(others)]
    names = [name for name in (*copies, POSTERIOR) if name in run.record.checksums]
    return [str(run.path / name) for name in damaged(run, names) if locate(run.path, name).is_file()]


def report_seal(run: RunFolder) -> str:
    """A report shows the study's name, every table, and which results are stale."""
    record = run.record
    tables = {name: record.checksums.get(name) for name in record.files if name.endswith(".parquet")}
    return digest_of(record.study, record.title, record.citation, tables, *stale_results(run))


def is_report_behind(run: RunFolder) -> bool:
    entry = run.record.derived.get(THE_REPORT)
    return entry is not None and report_seal(run) not in (entry.seal, *digests_of(entry.made_from).values())


def files_of(record: RunRecord, step: AnyStep) -> list[str]:
    """A posterior has every file that nothing else has, so a new table needn't be declared."""
    if isinstance(step, SampleStep):
        return [name for name in record.files if name in SAMPLE_TABLES]
    others = {*derived_files(record), *(SAMPLE_TABLES if isinstance(step, FitStep) else ())}
    return [name for name in record.files if name not in others and not name.startswith(INPUTS)]


def derived_files(record: RunRecord) -> list[str]:
    listed = {name for derived in record.derived.values() for name in derived.files}
    return [name for name in record.files if name in listed or name.startswith((SCENARIOS, *REPORT))]


def damaged(run: RunFolder, names: Iterable[str]) -> list[str]:
    """Those that are missing, or aren't as they were written."""
    return [name for name in names if not _is_intact(run, name)]


def damaged_inputs(run: RunFolder) -> list[str]:
    inputs = [name for name in run.record.files if name.startswith(INPUTS)]
    return damaged(run, inputs) or releases.edited_inputs(Sources(run), inputs_digest)


def _is_intact(run: RunFolder, name: str) -> bool:
    path = locate(run.path, name)
    if name in run.record.checksums:
        return disk.checksum_of_file(path) == run.record.checksums[name]
    return is_sound(path) if name.endswith(".parquet") else path.is_file()
