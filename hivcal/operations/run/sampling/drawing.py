"""Draws whatever a run's sample still lacks, by either search."""

from __future__ import annotations

import numpy as np

from hivcal.errors import HivcalError
from hivcal.inference import StudyProblem
from hivcal.inference.search.subset import Search, subset_search
from hivcal.operations.run import steps
from hivcal.operations.run.samplers import prepare_for
from hivcal.operations.run.sampling.hypercube_search import (
    is_reproduced,
    search_chunks,
)
from hivcal.operations.run.sampling.rejections import explain_conflict
from hivcal.operations.run.sampling.stored import chunks_of, step_of
from hivcal.operations.run.sampling.totals import sum_up
from hivcal.operations.run.session import (
    Session,
)
from hivcal.operations.run.set_tables import with_parameters
from hivcal.store import freshness
from hivcal.store.checkpoints import StoredCheckpoints
from hivcal.store.chunks import Chunk, Note
from hivcal.store.folder import Folder
from hivcal.store.layout import CHECKPOINTS, chunk_name
from hivcal.store.requests import HypercubeRequest
from hivcal.store.tallies import Shard


def complete_sample(folder: Folder, session: Session, shard: Shard | None = None) -> None:
    """Do what is missing, of one shard or of all, and bring the record up to date."""
    request, chunks = step_of(folder).request, chunks_of(folder)
    indices = shard.indices(chunks) if shard else range(chunks.count)
    _refuse_to_mix_code(folder, session, indices)
    if isinstance(request, HypercubeRequest):
        search_chunks(session, request, chunks, indices)
    elif (chunk := chunks.read(0)) and chunk.note["is_whole"]:
        session.control.simulations += chunk.note["simulations"]
    else:
        session.control.checkpoints = StoredCheckpoints(folder.path, chunks.key)
        found = search_by_subsets(session, request.size, request.must_settle)
        chunks.write(0, _subset_chunk(session, found))
        if not session.control.stopped_by:
            folder.remove_matching(CHECKPOINTS)
    sum_up(folder, session.study, session.control.stopped_by, shard)


def _refuse_to_mix_code(folder: Folder, session: Session, indices: range) -> None:
    """An earlier release's hypercube is carried on if this one gives the same for a chunk of it."""
    step, chunks = step_of(folder), chunks_of(folder)
    if step.code == freshness.this_code() or not (missing := chunks.missing(indices)):
        return
    is_a_release = not freshness.is_of_edited_code(folder.record, step)
    if is_a_release and isinstance(step.request, HypercubeRequest) and is_reproduced(session, step.request, chunks):
        return
    problem = f"lacks {chunk_name(missing[0])}, of a sample by another version of hivcal that this one can't match"
    raise HivcalError(problem, fix=steps.OVERWRITE, file=folder.home)


def search_by_subsets(session: Session, size: int, must_settle: bool) -> Search:
    study = session.study
    prepare_for(session, study.settings.subset)
    with session.reporting("search"):
        return subset_search(StudyProblem(study), size, study.settings.subset, session.control, must_settle)


def _subset_chunk(session: Session, found: Search) -> Chunk:
    study, control, accepted = session.study, session.control, found.accepted
    draws = np.arange(len(found.z))
    table = with_parameters(
        study, study.priors.sets_at_normal(found.z), draw=draws, log_likelihood=accepted.log_likelihood
    )
    note: Note = {
        "draws": found.first_draws,
        "is_whole": not control.stopped_by,
        "rejections": found.rejections,
        "simulations": control.simulations,
        "accepted": {key: value for key, value in vars(accepted).items() if key != "log_likelihood"},
        "history": found.history,
    }
    if not len(table) and not control.stopped_by:
        note["conflict"] = explain_conflict(session, found)
    return Chunk(table, note)
