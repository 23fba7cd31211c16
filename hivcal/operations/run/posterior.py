"""Stores parameter sets with their outputs and summaries, whether they were fitted or given."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from hivcal.analysis import summaries
from hivcal.analysis.bands import bands_table
from hivcal.analysis.fit_checks.checked import FitCheck
from hivcal.analysis.simulation import follow_chunks, in_chunks, why_it_fails
from hivcal.engine.indicators import output_series, quantity
from hivcal.engine.sets import ParameterSets
from hivcal.errors import HivcalError
from hivcal.inference import Evaluation, StudyProblem
from hivcal.inputs import limits
from hivcal.inputs.study.loading import Study
from hivcal.operations.run.session import Session
from hivcal.operations.run.set_tables import with_parameters
from hivcal.store.folder import Folder
from hivcal.store.record import CheckSummary
from hivcal.store.tables import writing_outputs

MOST_NAMED = 10


def check_output_rows(study: Study, sets: int, years: Sequence[float]) -> None:
    if (rows := sets * len(years) * len(output_series(study.model))) > limits.OUTPUT_ROWS:
        problem = f"the outputs would have {rows:,} rows, over the limit of {limits.OUTPUT_ROWS:,}"
        raise HivcalError(problem, fix="Ask for fewer --years, or fewer sets.")


def store_posterior(
    folder: Folder, session: Session, sets: ParameterSets, draws: np.ndarray, years: Sequence[float], **columns: object
) -> tuple[Evaluation, list[str]]:
    """The check against the data goes in the record. Returns how each set met the targets, and any warnings."""
    study, map = session.study, session.control.map
    evaluation = Evaluation.join(list(map(partial(_evaluate, StudyProblem(study)), in_chunks(study, sets))))
    failed = _store_outputs(folder, session, sets, draws, years)
    first = {"draw": draws, "log_likelihood": evaluation.log_likelihood, "accepted": evaluation.accepted}
    parameters, priors = summaries.parameter_tables(study, sets)
    check = FitCheck(summaries.with_learned_spreads(study, sets), summaries.target_values(study, sets, map), draws)
    folder.write(
        {
            "posterior.parquet": with_parameters(study, sets, **first, **columns),
            **check.tables(),
            "bands.parquet": bands_table(study, sets, map, check.predictor.band),
            "parameters.parquet": parameters,
            "priors.parquet": priors,
        }
    )
    summary = CheckSummary(**check.results)
    folder.record.update(summary)
    warnings = failure_warnings(draws[failed])
    if warnings and (why := why_it_fails(study, sets.take(np.flatnonzero(failed)[:1]), years)):
        warnings[0] += f" Draw {draws[failed][0]} fails {why}."
    if summary.fit_verdict and not summary.fits_data:
        warnings.append(summary.fit_verdict)
    return evaluation, warnings


def first_named(draws: np.ndarray) -> str:
    named = ", ".join(map(str, draws[:MOST_NAMED]))
    return f"{named}, ..." if len(draws) > MOST_NAMED else named


def failure_warnings(draws: np.ndarray) -> list[str]:
    named = first_named(draws)
    warning = f"{len(draws):,} sets failed numerically, and their results are NaN from there on: draws {named}."
    return [warning] if len(draws) else []


def _evaluate(problem: StudyProblem, sets: ParameterSets) -> Evaluation:
    return problem.evaluate_sets(sets)


def _store_outputs(
    folder: Folder, session: Session, sets: ParameterSets, draws: np.ndarray, years: Sequence[float]
) -> np.ndarray:
    """Returns which sets failed."""
    study, series = session.study, output_series(session.study.model)
    quantities = [quantity(study.model, *pair) for pair in series]
    failed, done = np.zeros(len(sets), bool), 0
    folder.claim("outputs.parquet")
    with (
        writing_outputs(folder.path / "outputs.parquet", years, series) as append,
        session.progress("outputs", "sets", len(sets)) as progress,
    ):
        for values in follow_chunks(study, sets, years, quantities, session.control.map):
            rows = slice(done, done + len(values))
            done = rows.stop
            append(draws[rows], values)
            failed[rows] = np.isnan(values[:, -1]).all(axis=1)
            progress.update("", len(values))
    return failed
