"""A run is a sample and then a fit, or else a simulation. This begins and ends those steps.

`store.planning` decides what becomes of a stored step. Whatever is replaced stays until the new results exist.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from hivcal.errors import HivcalError, NothingAcceptedError
from hivcal.inputs.study.loading import Study
from hivcal.operations.run import copies
from hivcal.operations.run.session import warn
from hivcal.store import disk, freshness, layout
from hivcal.store.calls import Call
from hivcal.store.folder import Folder
from hivcal.store.planning import Plan, Refuse, Reuse
from hivcal.store.record import AnyStep, FitStep, RunRecord, RunSteps, SampleStep, SimulateStep, encoded, is_run, key_of

OVERWRITE = "Use another --out, or add --force to replace it."
OTHER_VERSION = "These results were made by another version of hivcal. Add --force to make them again."
# A user's own file of one of these names is noticed before any work is done, and of any other name afterwards.
USUAL_TABLES = ("posterior", "outputs", "targets", "parameters", "priors", "bands", "diagnostics", "stages")


def decide(
    folder: Folder, study: Study, wanted: AnyStep, *, force: bool, may_keep: bool = False, is_outgrown: bool = False
) -> Plan:
    """Raises if the plan is to refuse. With `may_keep`, force replaces only a step that can't serve."""
    plan = freshness.plan_step(
        folder, study, wanted, may_replace=force, must_redo=force and not may_keep, is_outgrown=is_outgrown
    )
    if isinstance(plan, Refuse):
        raise HivcalError(_in_words(plan), fix=OVERWRITE, file=folder.path)
    if isinstance(plan, Reuse) and plan.is_of_other_code and not isinstance(wanted, SampleStep):
        warn([OTHER_VERSION])
    return plan


def _in_words(refusal: Refuse) -> str:
    if refusal.changed == (freshness.KIND,):
        return "holds another kind of run"
    if refusal.changed == (freshness.VERSION,):
        return "holds an unfinished run by another version of hivcal"
    if refusal.changed:
        return f"holds a run that differs in its {' and '.join(refusal.changed)}"
    problem = "holds scenarios or other results of a fit that would change"
    if refusal.damaged:
        return f"has damage in {', '.join(refusal.damaged)}, and {problem} if this version of hivcal redid it"
    return problem


@contextmanager
def workplace(folder: Folder, is_replacing: bool) -> Iterator[Folder]:
    """The folder itself, or else one that takes its place if the block ends well."""
    if not is_replacing:
        yield folder
        return
    replacement = folder.replacement()
    try:
        yield replacement
    except HivcalError as error:
        sample = replacement.record.steps.sample
        is_hopeless = isinstance(error, NothingAcceptedError) and not (sample and sample.stopped_by)
        if is_hopeless or not freshness.holds_work(replacement):
            disk.remove_tree(replacement.path)
        error.fix = f"{error.fix}\nThe earlier results in {folder.path} are as they were."
        raise
    _remember_lost_results(folder.record, replacement)
    folder.become(replacement)


def _remember_lost_results(old: RunRecord, replacement: Folder) -> None:
    """So that `hivcal update` can make them for the new fit."""
    new = replacement.record
    lost = {name: call for name, call in calls_of(old).items() if name not in new.results}
    if lost and old.model == new.model:
        new.asked = lost | new.asked
        replacement.save()


def calls_of(record: RunRecord) -> dict[str, Call]:
    """Of each result that the run has, or was asked for."""
    return {name: entry.call for name, entry in record.results.items() if entry.call.name} | record.asked


def begin_run(folder: Folder, study: Study, steps: RunSteps, extras: copies.Extras | None = None) -> None:
    """Start the folder afresh, unless it has begun this very work."""
    begun, first = folder.record.steps.first, steps.first
    if begun and first and key_of(begun) == key_of(first):
        copies.refresh(folder, study, extras)
        return
    inputs = copies.inputs_of(study, extras)
    Folder(folder.home).refuse_clashes(_usual_files(folder, inputs))
    folder.remove_matching(layout.CHUNKS)
    folder.remove_matching(layout.CHECKPOINTS)
    _start_record(folder, study, steps, extras)
    folder.replace(inputs, outdated=lambda name: True)


def join_run(folder: Folder, study: Study, step: SampleStep) -> None:
    """`begin_run` for a shard, which may be racing others. One makes the record, and each writes the same inputs."""
    inputs = copies.inputs_of(study)
    if folder.record.steps.first is None:
        try:
            folder.refuse_clashes(_usual_files(folder, inputs))
            _start_record(folder, study, RunSteps(sample=step))
            folder.list_files(inputs)
            disk.create(folder.path / layout.RECORD, encoded(folder.record))
        except HivcalError:
            if not is_run(folder.path):  # if it is, the files in the way were another shard's
                raise
        folder.reload()
    decide(folder, study, step, force=False)
    for name in freshness.damaged(folder, (name for name in inputs if name in folder.record.files)):
        disk.write_bytes(folder.path / name, inputs[name])


def _usual_files(folder: Folder, inputs: Mapping[str, bytes]) -> list[str]:
    strangers = [] if is_run(folder.home) else layout.chunk_names(folder.home)
    return [*inputs, *layout.SAMPLE_TABLES, *(f"{table}.parquet" for table in USUAL_TABLES), *strangers]


def _start_record(folder: Folder, study: Study, steps: RunSteps, extras: copies.Extras | None = None) -> None:
    folder.record = RunRecord(
        study=study.name,
        model=study.model.name,
        status="unfinished",
        seed=steps.sample.request.seed if steps.sample else None,
        step=study.step,
        options=study.model.chosen,
        warnings=study.warnings,
        scenarios={},
        steps=steps,
        asked=folder.record.asked,
        files=folder.record.files,
    )
    copies.note_study(folder, study, extras)


def finish(folder: Folder, step: FitStep | SimulateStep, stopped_by: str = "") -> None:
    step.is_done, step.stopped_by = not stopped_by, stopped_by
    folder.record.status = "fitted" if isinstance(step, FitStep) else "simulated"
    folder.add_checksums(freshness.files_of(folder.record, step))
    folder.save()


def keep_derived_results(folder: Folder, replacement: Folder) -> None:
    """Through a repair, which gives the same posterior again."""
    old, new = folder.record, replacement.record
    kept = freshness.derived_files(old)
    new.scenarios, new.derived, new.pending, new.asked = old.scenarios, old.derived, old.pending, old.asked
    new.files = sorted({*new.files, *kept})
    new.checksums |= {name: old.checksums[name] for name in kept if name in old.checksums}
    replacement.save()
