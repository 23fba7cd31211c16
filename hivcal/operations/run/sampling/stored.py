"""The sample that a folder holds, what it lacks, and the command that supplies that."""

from __future__ import annotations

from hivcal.errors import HivcalError
from hivcal.operations.run import commands
from hivcal.store.calls import Call
from hivcal.store.chunks import Chunks
from hivcal.store.folder import Folder
from hivcal.store.layout import chunk_name, chunk_names
from hivcal.store.record import FitStep, RunRecord, SampleStep
from hivcal.store.requests import SubsetRequest, chunk_count

MOST_NAMED = 3


def step_of(folder: Folder) -> SampleStep:
    if folder.record.steps.sample is None:
        raise HivcalError("holds given sets, and no sample to fit", fix="Give a study, or a sample.", file=folder.home)
    return folder.record.steps.sample


def chunks_of(folder: Folder) -> Chunks:
    return Chunks.of(folder.path, step_of(folder))


def describe_missing(folder: Folder, step: SampleStep, chunks: list[int]) -> tuple[str, list[str]]:
    """What a sample lacks, and the commands that supply it."""
    command = sample_command(folder, step)
    what = f"{len(chunks):,} of its {chunk_count(step.request):,} chunks"
    if isinstance(step.request, SubsetRequest):
        what = "its chunk" if step.is_done else "the end of its subset search"
    remedies = [command]
    if step.shards > 1 and command.name == "sample":
        shards = [f"{shard + 1}/{step.shards}" for shard in sorted({chunk % step.shards for chunk in chunks})]
        what, remedies = f"{what}, in shards {', '.join(shards)}", [command.adding(shard=s) for s in shards]
    if step.is_done:
        present, names = set(chunk_names(folder.path)), [chunk_name(index) for index in chunks]
        listed = [f"{name} is {'damaged' if name in present else 'missing'}" for name in names[:MOST_NAMED]]
        what += f" ({', '.join(listed)}{', ...' if len(names) > MOST_NAMED else ''})"
    return what, list(map(str, remedies))


def sample_command(folder: Folder, step: SampleStep) -> Call:
    if fit := fit_that_draws_the_sample(folder.record):
        return commands.in_place(fit, folder.path)
    return commands.from_the_copy(step, folder.record, folder.path, folder.path)


def fit_that_draws_the_sample(record: RunRecord) -> FitStep | None:
    """A fit finishes or mends its own sample. One that was stopped, and then fitted as it stood, is left so."""
    sample = record.steps.sample
    return record.steps.fit if sample and (sample.is_done or sample.call.name == "fit") else None
