"""Takes a folder from whatever it holds to the fit that is wanted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from hivcal.analysis.data_checks.before_fit import doubts_of
from hivcal.analysis.fit_checks.learning import conflict_warnings
from hivcal.analysis.summaries import headline_year
from hivcal.errors import NothingAcceptedError
from hivcal.inputs.study.loading import Study
from hivcal.operations.run import copies, steps
from hivcal.operations.run.fitting.methods import SAMPLERS, apply_method
from hivcal.operations.run.posterior import store_posterior
from hivcal.operations.run.sampling.drawing import complete_sample
from hivcal.operations.run.sampling.stored import chunks_of, step_of
from hivcal.operations.run.sampling.totals import sum_up
from hivcal.operations.run.session import Resources, Session, warn, working
from hivcal.store import disk, freshness, layout
from hivcal.store.folder import Folder
from hivcal.store.planning import Plan, Repair, Replace, Reuse
from hivcal.store.record import CheckSummary, FitStep, FitSummary, RunSteps, SampleStep, digest_of, key_of
from hivcal.store.requests import HypercubeRequest
from hivcal.store.run import Run


@dataclass(frozen=True)
class Job:
    study: Study
    sample: SampleStep
    fit: FitStep
    resources: Resources
    draws_sample: bool = True  # false if the sample is taken as it stands


def carry_out(job: Job, folder: Folder, donor: Folder | None = None) -> Run:
    """The sample is the `donor`'s, if there is one. Otherwise it is the folder's own, if that is the wanted one."""
    study, record, force = job.study, folder.record, job.fit.is_forced
    of_sample = steps.decide(folder, study, job.sample, force=force, may_keep=True)
    has_the_sample = record.steps.sample is not None and not (isinstance(of_sample, Replace) and of_sample.changed)
    of_fit: Plan = Replace()
    if has_the_sample:
        of_fit = steps.decide(folder, study, job.fit, force=force, is_outgrown=not _is_sample_final(job, folder, donor))
    if isinstance(of_fit, Reuse):
        return _mended(job, folder)

    sample = job.sample
    if has_the_sample and donor is None and not isinstance(of_sample, Replace):
        sample, donor = step_of(folder), folder
    is_replacing = record.has_posterior or (donor is not folder and freshness.holds_work(folder))
    with (
        working(study, job.resources, job.fit.request.seed, builds=[False, True]) as session,
        steps.workplace(folder, is_replacing) as work,
    ):
        doubts = doubts_of(study).warnings
        warn(doubts)  # before the long work
        _begin(work, replace(job, sample=sample), donor)
        _prepare_sample(work, session, job)
        _fit(work, session, job.fit, doubts)
        if isinstance(of_fit, Repair):
            steps.keep_derived_results(folder, work)
    return _finished(folder, study, doubts)


def _is_sample_final(job: Job, folder: Folder, donor: Folder | None) -> bool:
    stored = step_of(folder)
    if donor:
        return stored.results.draws == step_of(donor).results.draws
    return stored.is_done or not job.draws_sample


def _mended(job: Job, folder: Folder) -> Run:
    """The fit is whole, though its inputs or its sample may not be."""
    copies.refresh(folder, job.study)
    step = step_of(folder)
    if step.is_done and (chunks_of(folder).missing() or not freshness.is_whole(folder, step)):
        unlimited = replace(job.resources, max_time=np.inf, max_simulations=np.inf)
        with working(job.study, unlimited, step.request.seed, builds=[False]) as session:
            _complete_sample(folder, session, job)
    return _finished(folder, job.study)


def _begin(folder: Folder, job: Job, donor: Folder | None) -> None:
    steps.begin_run(folder, job.study, RunSteps(sample=deepcopy(job.sample), fit=job.fit))
    if donor and donor is not folder:
        _copy_sample(donor, folder)
    record = folder.record
    record.steps.fit, record.status = job.fit, "unfinished"
    record.update(FitSummary())
    record.update(CheckSummary())
    record.scenarios, record.derived, record.pending = {}, {}, {}
    folder.replace({}, outdated=lambda name: not name.startswith((layout.INPUTS, *layout.SAMPLE_TABLES)))


def _copy_sample(donor: Folder, folder: Folder) -> None:
    """Its tables aren't copied, as they are soon made again from the chunks."""
    is_replacement = folder.home == donor.path
    ours = chunks_of(folder)
    for name in map(layout.chunk_name, ours.missing()):
        if (source := layout.locate(donor.path, name)).is_file():
            disk.copy(source, folder.path / name, may_link=is_replacement)
    if is_replacement:
        for source in donor.path.glob(layout.CHECKPOINTS):
            if not (target := folder.path / layout.PRIVATE / source.name).exists():
                disk.copy(source, target, may_link=True)
    folder.record.steps.sample = replace(step_of(donor), is_done=False)


def _prepare_sample(folder: Folder, session: Session, job: Job) -> None:
    if job.draws_sample:
        _complete_sample(folder, session, job)
    else:
        with _allowing_no_draws(folder, job):
            sum_up(folder, session.study, job.sample.stopped_by)


def _complete_sample(folder: Folder, session: Session, job: Job) -> None:
    control, seed = session.control, session.control.seed
    control.seed = step_of(folder).request.seed  # a run may be fitted with another seed than its sample's
    with _allowing_no_draws(folder, job):
        complete_sample(folder, session)
    control.seed = seed


@contextmanager
def _allowing_no_draws(folder: Folder, job: Job) -> Iterator[None]:
    """A sampler finds its own start if a hypercube gives it none."""
    try:
        yield
    except NothingAcceptedError:
        step = step_of(folder)
        if job.fit.request.method in SAMPLERS and isinstance(step.request, HypercubeRequest):
            return
        if step.is_done:
            folder.record.update(step.results)
            folder.record.status = "nothing_accepted"
            folder.save()
        raise


def _fit(folder: Folder, session: Session, step: FitStep, doubts: list[str]) -> None:
    control, request, sample = session.control, step.request, step_of(folder)
    before = control.simulations
    posterior = apply_method(folder, session, request.method, request.size, digest_of(key_of(sample), key_of(step)))
    study, draws = posterior.study, np.arange(len(posterior.sets))
    session, folder.record.step = replace(session, study=study), study.step
    _, failures = store_posterior(folder, session, posterior.sets, draws, request.years, **posterior.columns)
    folder.write(posterior.tables)

    warnings = [*study.warnings, *doubts, *sample.warnings]
    if sample.code != step.code:
        warnings.append("The sample was drawn by another version of hivcal.")
    warnings += [*posterior.warnings, *failures, *conflict_warnings(study, posterior.sets)]

    record = folder.record
    record.update(sample.results)
    record.update(replace(posterior.results, method=request.method, headline_year=headline_year(study)))
    if record.fits_data is False:  # so that nobody reads "Converged" without it
        record.verdict = f"{record.verdict} {record.fit_verdict}"
    record.simulations = (sample.results.simulations or 0) + control.simulations - before
    record.seed, record.warnings = request.seed, list(dict.fromkeys(warnings))
    steps.finish(folder, step, control.stopped_by)
    if not control.stopped_by:
        folder.remove_matching(layout.CHECKPOINTS)


def _finished(folder: Folder, study: Study, already_given: Sequence[str] = ()) -> Run:
    warn(warning for warning in folder.record.warnings if warning not in (*study.warnings, *already_given))
    return Run(folder.path)
