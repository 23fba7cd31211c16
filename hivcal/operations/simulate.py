"""`hivcal simulate`: run given parameter sets."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hivcal.analysis.simulation import first_year
from hivcal.analysis.summaries import headline_year
from hivcal.engine.sets import ParameterSets
from hivcal.errors import HivcalError
from hivcal.inference import StudyProblem
from hivcal.inference.search.lhs import count_rejections
from hivcal.inputs.options import NumberOrText, Years, output_years
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.grids import suffix_of
from hivcal.inputs.study.loading import FilePath, Study, load_study
from hivcal.inputs.study.parameter_sets import read_parameter_sets
from hivcal.operations.run import copies, steps
from hivcal.operations.run.posterior import check_output_rows, store_posterior
from hivcal.operations.run.sampling.rejections import rejections_table
from hivcal.operations.run.session import Resources, Session, call_of, opening, require_targets, warn, working
from hivcal.store import freshness
from hivcal.store.folder import Folder
from hivcal.store.layout import REJECTIONS
from hivcal.store.planning import Repair, Reuse
from hivcal.store.record import FitSummary, RunSteps, SampleSummary, SimulateStep, digest_of
from hivcal.store.requests import SimulateRequest
from hivcal.store.run import Run


def simulate(
    study: FilePath | Study,
    params: FilePath | pd.DataFrame,
    *,
    years: Years | None = None,
    out: FilePath | None = None,
    priors: FilePath | None = None,
    targets: FilePath | None = None,
    step: NumberOrText | None = None,
    survey_error: bool | None = None,
    workers: NumberOrText | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: bool = False,
) -> Run:
    """Run each row of `params`, accepted or not. The sets are the result's `posterior`, and it has their `outputs`."""
    resources = Resources.of(workers, scheduler, progress)
    loaded = load_study(study, priors=priors, targets=targets, step=step, survey_error=survey_error)
    require_targets(loaded)
    file = _as_file(params)
    given = read_parameter_sets(file, loaded.model, loaded.priors)
    sets = given.sets
    wanted = output_years(years, _checked_start(loaded, sets, file), loaded.end_year)
    check_output_rows(loaded, len(sets), wanted)
    unchecked = [relation.text for relation in loaded.relations if not relation.applies_to(sets)]
    warnings = [*loaded.warnings, *given.warnings]
    warnings += [f"The relation {text} isn't checked, as these sets have other knots." for text in unchecked]
    warn(warnings)

    request = SimulateRequest(freshness.inputs_digest(loaded), digest_of(file.content), wanted)
    options = {"params": file.path, "years": years, "priors": priors, "targets": targets, "step": step}
    options["survey_error"] = survey_error
    params_copy = {f"params{suffix_of(file)}": file}
    with opening(out) as folder:
        call = call_of("simulate", study, **options, out=folder.path)
        this = SimulateStep(request=request, **freshness.provenance(loaded, call, force, has_outputs=True))
        plan = steps.decide(folder, loaded, this, force=force)
        if isinstance(plan, Reuse):
            copies.refresh(folder, loaded, params_copy)
            return Run(folder.path)
        with (
            working(loaded, resources, 0, builds=[False, True]) as session,
            steps.workplace(folder, is_replacing=freshness.holds_work(folder)) as work,
        ):
            steps.begin_run(work, loaded, RunSteps(simulate=this), params_copy)
            _run_sets(work, session, this, sets, given.draws, warnings)
            if isinstance(plan, Repair):
                steps.keep_derived_results(folder, work)
        return Run(folder.path)


def _as_file(params: FilePath | pd.DataFrame) -> File:
    if isinstance(params, pd.DataFrame):
        return File("params.csv", params.to_csv(index=False).encode())
    return File.read(params)


def _run_sets(
    folder: Folder, session: Session, step: SimulateStep, sets: ParameterSets, draws: np.ndarray, warnings: list[str]
) -> None:
    evaluation, failures = store_posterior(folder, session, sets, draws, step.request.years)
    problem, count, accepted = StudyProblem(session.study), len(sets), int(evaluation.accepted.sum())
    folder.write({REJECTIONS: rejections_table(problem, count_rejections(problem, evaluation), count)})
    warn(failures)
    verdict = f"These {count:,} sets were given, not fitted. {accepted:,} of them meet every constraint."
    record = folder.record
    record.update(SampleSummary(draws=count, simulations=count, accepted=accepted, acceptance_rate=accepted / count))
    summary = FitSummary(method="simulate", size=count, verdict=verdict, headline_year=headline_year(session.study))
    record.update(summary)
    record.warnings, record.steps.simulate = warnings + failures, step
    steps.finish(folder, step)


def _checked_start(study: Study, sets: ParameterSets, file: File) -> float:
    start, first_target = first_year(study, sets), study.targets.rows[0]
    if start > first_target.year:
        problem = f"a set starts in {start:g}, after the target {first_target.label}"
        raise HivcalError(problem, fix="Start it earlier.", file=file.path, column=str(study.model.start_year))
    return start
