"""`hivcal fit`: turn a sample into a posterior, or do a study's whole calibration."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hivcal.errors import HivcalError, unknown
from hivcal.inputs.options import NumberOrText, Years, output_years
from hivcal.inputs.study.loading import STUDY_FILE, FilePath, Study, load_study
from hivcal.inputs.study.settings import METHODS
from hivcal.operations.run import copies
from hivcal.operations.run.commands import OF_THE_SAMPLE
from hivcal.operations.run.fitting import Job, carry_out
from hivcal.operations.run.fitting.methods import SAMPLERS, pool_size, settings_of
from hivcal.operations.run.posterior import check_output_rows
from hivcal.operations.run.sampling.requests import new_sample_step, recorded_settings, sample_request
from hivcal.operations.run.sampling.stored import chunks_of, describe_missing, fit_that_draws_the_sample, step_of
from hivcal.operations.run.session import (
    DEFAULT_SEED,
    DEFAULT_SIZE,
    Resources,
    call_of,
    names_a_run,
    opening,
    reopening,
    seed_of,
    size_of,
    warn,
)
from hivcal.store import freshness
from hivcal.store.calls import Call, flag_of
from hivcal.store.folder import Folder
from hivcal.store.layout import INPUTS
from hivcal.store.record import FitStep, RunRecord, SampleStep, read_record
from hivcal.store.requests import FitRequest, SubsetRequest
from hivcal.store.run import Run

DEFAULT_RANKED = 100
OF_THE_LIKELIHOOD = ("survey_error", "hold_out_after")


def fit(
    source: FilePath | Study,
    *,
    method: str | None = None,
    size: NumberOrText | None = None,
    n: NumberOrText | None = None,
    search: str | None = None,
    seed: NumberOrText | None = None,
    years: Years | None = None,
    out: FilePath | None = None,
    priors: FilePath | None = None,
    targets: FilePath | None = None,
    step: NumberOrText | None = None,
    exact: bool = False,
    survey_error: bool | None = None,
    hold_out_after: NumberOrText | None = None,
    max_time: NumberOrText | None = None,
    max_simulations: NumberOrText | None = None,
    workers: NumberOrText | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: bool = False,
) -> Run:
    """Calibrate a study, or fit the sample in a run folder. Read the result's `info["verdict"]` before its tables.

    A run is fitted in place, unless `out` names another folder. What isn't given comes from the study file.
    `survey_error` lets surveys differ by more than sampling explains. Rows later than `hold_out_after` aren't fitted.
    """
    resources = Resources.of(workers, scheduler, progress, max_time, max_simulations)
    options = Options(
        of_study=_given(
            priors=priors, targets=targets, step=step, survey_error=survey_error, hold_out_after=hold_out_after
        ),
        of_sample=_given(n=n, search=search, exact=exact or None),
        of_fit=_given(method=method, size=size, seed=seed, years=years),
        force=force,
    )
    if isinstance(source, Study) or not names_a_run(source):
        return _fit_study(source, options, out, resources)
    if not Path(source, STUDY_FILE).is_file():
        if options.of_study and set(options.of_study) <= set(OF_THE_LIKELIHOOD):
            return _fit_with_another_likelihood(Path(source), options, out, resources)
        return _fit_run(Path(source), None, options, out, resources)

    # A study that was fitted into its own folder. Its sample serves for as long as it is that of the study's files.
    study, record = load_study(source, **options.of_study), read_record(Path(source))
    if options.of_study or options.of_sample or not freshness.is_same_study(record, study) or _is_drawn_by_fit(record):
        return _fit_study(source, options, source if out is None else out, resources)
    return _fit_run(Path(source), study, options, out, resources)


@dataclass(frozen=True)
class Options:
    """The options that were given, by what they change."""

    of_study: dict[str, Any]  # arguments of `load_study`, which the run's copy of the study then holds
    of_sample: dict[str, Any]
    of_fit: dict[str, Any]  # arguments of `_request`
    force: bool

    def call(self, source: FilePath | Study, out: Path | None) -> Call:
        return call_of("fit", source, **self.of_fit, **self.of_sample, **self.of_study, out=out)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _is_drawn_by_fit(record: RunRecord) -> bool:
    """Whether `fit` chose this sample for itself, and so may choose another."""
    if record.steps.sample is None:
        return True
    call = record.steps.sample.call
    return call.name == "fit" and not set(call.options) & set(OF_THE_SAMPLE)


def _fit_study(source: FilePath | Study, options: Options, out: FilePath | None, resources: Resources) -> Run:
    study = load_study(source, **options.of_study)
    request = _request(study, **options.of_fit)
    n, exact = options.of_sample.get("n"), options.of_sample.get("exact", False)
    search = options.of_sample.get("search") or ("lhs" if n is not None else study.settings.fit.search)
    pool = pool_size(study, request.method, request.size)
    of_sample = sample_request(study, search, n, pool, request.seed, exact, must_settle=request.method not in SAMPLERS)
    warn(study.warnings)
    with opening(out) as folder:
        call = options.call(source, folder.path)
        sample = new_sample_step(study, of_sample, call, options.force)
        return carry_out(Job(study, sample, _fit_step(study, request, call, options.force), resources), folder)


def _fit_with_another_likelihood(path: Path, options: Options, out: FilePath | None, resources: Resources) -> Run:
    """The run's study, with a sample of its own, unless the run has that likelihood already."""
    record = read_record(path)
    if freshness.is_same_study(record, load_study(path, **options.of_study)):
        return _fit_run(path, None, replace(options, of_study={}), out, resources)
    of_fit = _given(seed=record.seed) | options.of_fit
    return _fit_study(path / INPUTS, replace(options, of_fit=of_fit), path if out is None else out, resources)


def _fit_run(path: Path, study: Study | None, options: Options, out: FilePath | None, resources: Resources) -> Run:
    if given := [*options.of_sample, *options.of_study]:
        option = flag_of(given[0])
        fix = "Leave it out, or give the study in place of the run."
        raise HivcalError(f"{option} can't change a sample that is already drawn", fix=fix, file=path)
    is_in_place = out is None or Path(out).resolve() == path.resolve()
    with reopening(path) if is_in_place else Folder.open_to_read(path) as source:
        stored, draws_sample = step_of(source), _may_draw_sample(source, is_in_place)
        if study is None:
            study = copies.study_of(source)
            study = replace(study, step=study.stated_step)  # that of the sample
            copies.warn_of_edited_sources(source.record)
        request = _request(study, **_given(seed=source.record.seed) | options.of_fit)
        step = _fit_step(study, request, options.call(path, None if is_in_place else Path(out or "")), options.force)
        sample = _as_asked_now(study, stored, options.force) if draws_sample else stored
        job = Job(study, sample, step, resources, draws_sample)
        if is_in_place:
            return carry_out(job, source)
        with opening(out) as folder:
            return carry_out(job, folder, source)


def _may_draw_sample(folder: Folder, is_in_place: bool) -> bool:
    """Whether the fit has part of its sample still to draw. It refuses a sample that only other commands can finish."""
    step, missing = step_of(folder), chunks_of(folder).missing()
    if not missing:
        return False
    if is_in_place and fit_that_draws_the_sample(folder.record):
        return True
    if step.stopped_by and step.results.accepted and step.shards == 1:  # it is fitted as far as it got
        return False
    what, commands = describe_missing(folder, step, missing)
    raise HivcalError(f"the sample lacks {what}", fix="Finish it with:\n  " + "\n  ".join(commands), file=folder.path)


def _as_asked_now(study: Study, stored: SampleStep, force: bool) -> SampleStep:
    request = stored.request
    if isinstance(request, SubsetRequest):  # whose settings may have been edited
        request = sample_request(study, "subset", None, request.size, request.seed, False, request.must_settle)
    return replace(new_sample_step(study, request, stored.call, force), directory=stored.directory)


def _request(
    study: Study,
    method: str | None = None,
    size: NumberOrText | None = None,
    seed: NumberOrText = DEFAULT_SEED,
    years: Years | None = None,
) -> FitRequest:
    defaults = study.settings.fit
    method = method or defaults.method
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if size is not None:
        rows = size_of(size)
    elif method == defaults.method and defaults.size:
        rows = defaults.size
    else:
        rows = DEFAULT_RANKED if method == "rank" else DEFAULT_SIZE
    wanted = output_years(years, study.start_year, study.end_year)
    check_output_rows(study, rows, wanted)
    samplers = (method, "subset") if method in SAMPLERS else ()
    settings = [recorded_settings(study, settings_of(study, name)) for name in samplers]
    return FitRequest(method, rows, seed_of(seed), wanted, settings)


def _fit_step(study: Study, request: FitRequest, call: Call, force: bool) -> FitStep:
    return FitStep(request=request, **freshness.provenance(study, call, force, has_outputs=True))
