"""Applies a method to a stored sample, and judges the result."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hivcal.engine.sets import ParameterSets
from hivcal.errors import NothingAcceptedError
from hivcal.inference import StudyProblem
from hivcal.inference import tempering as smc
from hivcal.inference.imis import flat as imis_flat
from hivcal.inference.imis import standard as imis
from hivcal.inference.results import Accepted, EvidenceSummary, Fit
from hivcal.inference.selection import SELECTIONS, USE_SMC
from hivcal.inference.smc.tuning import tuned
from hivcal.inputs.study.loading import Study
from hivcal.operations.run.fitting.verdict import Judge
from hivcal.operations.run.samplers import advice_for_a_posterior, prepare_for
from hivcal.operations.run.sampling.drawing import search_by_subsets
from hivcal.operations.run.sampling.hypercube_search import rate_of
from hivcal.operations.run.sampling.rejections import explain_conflict
from hivcal.operations.run.sampling.stored import chunks_of
from hivcal.operations.run.session import Session
from hivcal.operations.run.set_tables import sets_of
from hivcal.store.checkpoints import StoredCheckpoints
from hivcal.store.folder import Folder
from hivcal.store.record import FitSummary, JsonObject, digest_of


class Sampler(NamedTuple):
    run: Callable[..., Fit]  # (problem, accepted draws, their probit coordinates, size, settings, control)
    draws_needed: Callable[..., int]  # (settings, dimensions): how many accepted draws it starts from


SAMPLERS = {
    "smc": Sampler(smc.smc, smc.draws_needed),
    "imis": Sampler(imis.imis, imis.draws_needed),
    "imis-flat": Sampler(imis_flat.imis_flat, imis_flat.draws_needed),
}
HYPERCUBE_REPLICATES = 16  # its draws are independent, so any split will do
BOUND_IN_SDS = 8.0
POOL_FOR_EACH_SET, LEAST_POOL = 10, 1000  # for rank and sir


@dataclass(frozen=True)
class Start:
    """The accepted draws that a method starts from."""

    accepted: Accepted
    sets: ParameterSets
    draws: np.ndarray
    history: list[JsonObject]


@dataclass(frozen=True)
class Posterior:
    study: Study  # with the step that was used
    sets: ParameterSets
    columns: dict[str, Any]  # that go beside the sets
    tables: dict[str, pd.DataFrame]  # by the name of each one's file
    results: FitSummary
    warnings: list[str]
    shorter_step: float | None  # that would mend it, if the solver's error has changed it


def settings_of(study: Study, method: str) -> Any:
    return getattr(study.settings, method.replace("-", "_"), None)


def pool_size(study: Study, method: str, size: int) -> int:
    """How many accepted draws a method wants."""
    if method in SAMPLERS:
        settings = tuned(study.settings.smc, StudyProblem(study)) if method == "smc" else settings_of(study, method)
        return SAMPLERS[method].draws_needed(settings, len(study.priors.leaders))
    return size if method == "filter" else max(POOL_FOR_EACH_SET * size, LEAST_POOL)


def apply_method(folder: Folder, session: Session, method: str, size: int, key: str) -> Posterior:
    """`key` names this work, for a sampler's checkpoints."""
    if method in SELECTIONS:
        return _select(folder, session, method, size)
    return _run_sampler(folder, session, method, size, key)


def _select(folder: Folder, session: Session, method: str, size: int) -> Posterior:
    """Picks among the sample's own draws."""
    study, start = session.study, _stored_start(folder, most=None)
    _require_a_likelihood(study, start, method)
    fit = SELECTIONS[method](start.accepted, size, session.control.stream(method))
    faults = [fault.replace(USE_SMC, advice_for_a_posterior(study)) for fault in fit.faults]
    fit = replace(fit, faults=[*start.accepted.faults, *faults])
    if method == "filter" and start.accepted.mode is not None:
        fit = replace(fit, witness=start.accepted.witness, mode=start.accepted.mode[fit.origin])
    return _judged(Judge(session, method), fit, start.sets.take(fit.origin), start, size)


def _run_sampler(folder: Folder, session: Session, method: str, size: int, key: str) -> Posterior:
    """If the solver's error has changed the posterior, the sampler goes again with a shorter step."""
    study, control = session.study, session.control
    needed = pool_size(study, method, size)
    start, notes = _stored_start(folder, needed), []
    if len(start.draws) < needed and not control.stopped_by:
        notes.append(
            f"{method} needs {needed:,} draws and the sample has {len(start.draws):,}, so a subset search found them."
        )
        start = _fresh_start(folder, session, needed, key)
    posterior = first = _sampled(folder, session, method, size, key, start)
    while not control.stopped_by and posterior.shorter_step:
        session = replace(session, study=replace(study, step=posterior.shorter_step))
        key = digest_of(key, posterior.shorter_step)
        start = _fresh_start(folder, session, pool_size(session.study, method, size), key)
        posterior = _sampled(folder, session, method, size, key, start)
    if posterior is not first:
        notes.append(
            f"At a step of {study.step:.4g} years the solver's error changed the posterior, so the fit went on at "
            f"{session.study.step:.4g}. To save time, set step = {session.study.step:.6g} in the study file."
        )
    if notes:
        posterior.results.start_acceptance_rate = rate = math.exp(start.accepted.log_rate)
        posterior.results.start_acceptance_rate_error = rate * start.accepted.log_rate_error
    return replace(posterior, warnings=[*notes, *posterior.warnings])


def _sampled(folder: Folder, session: Session, method: str, size: int, key: str, start: Start) -> Posterior:
    study, control = session.study, session.control
    _require_a_likelihood(study, start, method)
    control.checkpoints = StoredCheckpoints(folder.path, digest_of(key, start.accepted.log_likelihood.tobytes()))
    sampler, judge = SAMPLERS[method].run, Judge(session, method)
    if method == "smc":
        prepare_for(session, study.settings.smc)
        sampler = partial(sampler, judged=judge.quantities_at)
    # A stored value may have been rounded to a bounded prior's very end.
    z = np.nan_to_num(study.priors.normal_of(start.sets), posinf=BOUND_IN_SDS, neginf=-BOUND_IN_SDS)
    with session.reporting("fit"):
        fit = sampler(StudyProblem(study), start.accepted, z, size, settings_of(study, method), control)
    return _judged(judge, fit, study.priors.sets_at_normal(np.asarray(fit.z)), start, size)


def _stored_start(folder: Folder, most: int | None) -> Start:
    chunks = list(filter(None, chunks_of(folder)))
    table = pd.concat([chunk.table for chunk in chunks], ignore_index=True)
    log_likelihood, note = table.log_likelihood.to_numpy()[:most], chunks[0].note
    if "accepted" in note:
        accepted = _as_noted(log_likelihood, note["accepted"])
    else:
        log_rate, error = rate_of(len(table), sum(chunk.note["draws"] for chunk in chunks))
        replicate = np.arange(len(log_likelihood)) % HYPERCUBE_REPLICATES
        accepted = Accepted(log_likelihood, replicate, log_rate, error, len(replicate))
    return Start(accepted, sets_of(table[:most]), table.draw.to_numpy()[:most], note.get("history", []))


def _as_noted(log_likelihood: np.ndarray, noted: JsonObject) -> Accepted:
    """JSON has null for a number that isn't finite."""

    def numbers(entries: JsonObject) -> JsonObject:
        return {key: math.inf if value is None else value for key, value in entries.items()}

    known, rows = dict(noted), slice(len(log_likelihood))
    replicate = np.array(known.pop("replicate"), int)
    witness, mode = known.pop("witness", None), known.pop("mode", None)
    accepted = Accepted(log_likelihood, replicate[rows], **numbers(known))
    if witness is None:
        return accepted
    return replace(accepted, witness=EvidenceSummary(**numbers(witness)), mode=np.array(mode, int)[rows])


def _fresh_start(folder: Folder, session: Session, size: int, key: str) -> Start:
    session.control.checkpoints = StoredCheckpoints(folder.path, key)
    found = search_by_subsets(session, size, must_settle=False)
    if not len(found.z):
        if budget := session.control.stopped_by:
            problem = f"{budget} stopped the search before any draw met every constraint"
            raise NothingAcceptedError(problem, fix=f"Raise {budget}.")
        problem, fix = explain_conflict(session, found)
        raise NothingAcceptedError(problem, fix=fix)
    sets = session.study.priors.sets_at_normal(found.z)
    return Start(found.accepted, sets, np.arange(len(sets)), found.history)


def _require_a_likelihood(study: Study, start: Start, method: str) -> None:
    if not len(start.draws):
        raise NothingAcceptedError("the sample has no accepted draws", fix="Use --method smc, which finds its own.")
    if method != "filter" and not np.isfinite(start.accepted.log_likelihood).any():
        problem = StudyProblem(study)
        impossible = np.isinf(problem.log_densities(problem.evaluate_sets(start.sets.take(slice(1000))).values))
        worst = [term.label for term, share in zip(problem.terms, impossible.mean(axis=0), strict=True) if share > 0.5]
        fix = "Check those targets, choose another likelihood for them, or set likelihood_floor in the study file."
        raise NothingAcceptedError(
            f"every accepted draw has a likelihood of 0, from: {'; '.join(worst) or 'several targets'}", fix=fix
        )


def _judged(judge: Judge, fit: Fit, sets: ParameterSets, start: Start, size: int) -> Posterior:
    kept = min(size, len(sets))
    verdict = judge.verdict(fit, sets, kept)
    results, tables = verdict.summary, dict(verdict.tables)
    columns = {"prior_draw": pd.array(start.draws[fit.origin[:kept]] if fit.z is None else [None] * kept, "Int64")}
    if verdict.modes is not None:
        columns["posterior_mode"] = verdict.modes
    if stages := [*start.history, *fit.history]:
        tables["stages.parquet"] = pd.DataFrame(stages)
    warnings = [*fit.warnings, *verdict.warnings]
    return Posterior(judge.study, sets.take(slice(kept)), columns, tables, results, warnings, verdict.shorter_step)
