"""Sums up a sample's chunks in the run's record, and says why if none of its draws was accepted."""

from __future__ import annotations

import math
import shlex

import numpy as np
import pandas as pd

from hivcal.errors import NothingAcceptedError
from hivcal.inference import StudyProblem
from hivcal.inference.study_problem import NUMERICAL_FAILURE
from hivcal.inputs.study.loading import Study
from hivcal.operations.run.sampling import failures
from hivcal.operations.run.sampling.hypercube_search import rate_of
from hivcal.operations.run.sampling.rejections import explain_rejections, rejections_table
from hivcal.operations.run.sampling.stored import chunks_of, step_of
from hivcal.store import freshness
from hivcal.store.chunks import Chunks
from hivcal.store.folder import Folder
from hivcal.store.layout import FAILED_SET, INPUTS, REJECTIONS, TALLIES
from hivcal.store.record import SampleStep, SampleSummary
from hivcal.store.requests import HypercubeRequest
from hivcal.store.run import Run
from hivcal.store.tallies import Shard, Tally, leave_tally, total_of_shards


def sum_up(folder: Folder, study: Study, stopped_by: str, shard: Shard | None = None) -> None:
    chunks = chunks_of(folder)
    if shard:
        _sum_up_shards(folder, study, stopped_by, chunks, shard)
    else:
        folder.remove_matching(TALLIES)
        total = Tally.of(chunks)
        if total.whole_chunks < chunks.count or not _is_summed_up(folder):
            _record(folder, study, total, stopped_by)
    step = step_of(folder)
    if not step.results.accepted and (step.is_done or (stopped_by and not shard)):
        raise _nothing_accepted(folder, chunks)


def _sum_up_shards(folder: Folder, study: Study, stopped_by: str, chunks: Chunks, shard: Shard) -> None:
    """No lock is needed: each shard looks again after it writes, so whichever writes last has seen every tally."""
    leave_tally(chunks, shard)
    recorded = None
    while (total := total_of_shards(chunks, shard.of)) != recorded:
        folder.reload()
        if _is_summed_up(folder):
            return
        _record(folder, study, total, stopped_by)
        recorded = total


def _is_summed_up(folder: Folder) -> bool:
    return freshness.is_whole(folder, step_of(folder))


def _record(folder: Folder, study: Study, total: Tally, stopped_by: str) -> None:
    record, step, problem = folder.record, step_of(folder), StudyProblem(study)
    chunks = chunks_of(folder)
    step.is_done = total.whole_chunks == chunks.count
    step.stopped_by = "" if step.is_done else stopped_by
    step.results, step.warnings = _summary(step, chunks, total)

    rejections = np.array(total.rejections or [0] * len(problem.reasons), np.int64)
    tables = {REJECTIONS: rejections_table(problem, rejections, total.draws)}
    step.results.numerical_failures = failed = int(rejections[problem.reasons.index(NUMERICAL_FAILURE)])
    if failed > failures.SHARE_TO_REPLAY * total.draws and (failure := failures.find_failure(study)):
        tables[FAILED_SET] = failure.table
        if failed > failures.SHARE_TO_WARN * total.draws:
            step.warnings.append(_failure_warning(failed, total.draws, failure))

    if record.steps.fit is None:
        record.update(step.results)
        record.warnings = [*study.warnings, *step.warnings]
        if total.accepted and (step.is_done or step.stopped_by):
            record.status = "sampled"
        else:
            record.status = "nothing_accepted" if step.is_done else "unfinished"
    if folder.is_shared:  # another shard may have written them since this one read the record
        record.files = sorted({*record.files, *tables})
    folder.write(tables)


def _summary(step: SampleStep, chunks: Chunks, total: Tally) -> tuple[SampleSummary, list[str]]:
    request, warnings = step.request, []
    if isinstance(request, HypercubeRequest):
        search, simulations, (log_rate, error) = "lhs", total.draws, rate_of(total.accepted, total.draws)
        if step.stopped_by:
            stopped = f"{step.stopped_by} stopped the search after {total.draws:,} of {request.draws:,} draws."
            warnings.append(f"{stopped} Run it again to go on.")
    else:
        chunk = chunks.read(0)
        assert chunk
        found = chunk.note["accepted"]
        search, simulations = "subset", chunk.note["simulations"]
        log_rate, error = found["log_rate"], found["log_rate_error"]
        if request.must_settle:
            warnings += found["faults"]
    rate = math.exp(log_rate) if total.accepted else 0.0
    summary = SampleSummary(
        search=search,
        draws=simulations,
        accepted=total.accepted,
        acceptance_rate=rate,
        acceptance_rate_error=None if error is None else rate * error,
        simulations=simulations,
    )
    return summary, warnings


def _failure_warning(failed: int, draws: int, failure: failures.Failure) -> str:
    replay = shlex.join(["hivcal", "simulate", f"RUN/{INPUTS}", "--params", f"RUN/{FAILED_SET}", "--out", "replay"])
    return (
        f"{failed:,} of {draws:,} draws from the prior ({failed / draws:.0%}) failed numerically, and were rejected, "
        f"which narrows the prior. {failures.CAUSES} {failure.description} To replay it: {replay}"
    )


def _nothing_accepted(folder: Folder, chunks: Chunks) -> NothingAcceptedError:
    step = step_of(folder)
    first = None if isinstance(step.request, HypercubeRequest) else chunks.read(0)
    if first and "conflict" in first.note:
        problem, fix = first.note["conflict"]
        return NothingAcceptedError(problem, fix=fix, file=folder.home)
    table: pd.DataFrame = Run(folder.path).rejections
    tried = int(table.reached.iloc[0])
    if step.stopped_by:
        problem = f"{step.stopped_by} stopped the search before any draw met every constraint"
        remedy = f"Raise {step.stopped_by}."
    elif step.results.numerical_failures == tried:
        problem = f"none of {tried:,} draws could be simulated, so none met every constraint"
        remedy = "Check the priors' units."
    else:
        problem = f"none of {tried:,} draws met every constraint"
        remedy = "Use --search subset, which finds rarer draws and names conflicts."
    details = [explain_rejections(table, tried), *(text for text in step.warnings if FAILED_SET in text)]
    fix = "\n".join(filter(None, [remedy, *details]))
    return NothingAcceptedError(problem, fix=fix, file=folder.home)
