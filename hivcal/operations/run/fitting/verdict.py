"""Judges a method's draws: whether they converged, and what modes they have."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivcal.analysis.modes import modes_table, numbered
from hivcal.analysis.summaries import key_outputs
from hivcal.engine.sets import ParameterSets
from hivcal.inference import diagnostics
from hivcal.inference.results import EvidenceSummary, Fit
from hivcal.operations.run.session import Session
from hivcal.store.record import FitSummary, WitnessSummary

NOTABLE_SHARE = 0.01


@dataclass(frozen=True)
class Verdict:
    summary: FitSummary
    faults: list[str]
    tables: dict[str, pd.DataFrame]  # by the name of each one's file
    modes: np.ndarray | None  # of each set that is kept, if there are several


def judge(session: Session, fit: Fit, sets: ParameterSets, kept: int) -> Verdict:
    """All the `sets` are judged, and the first `kept` of them are the posterior."""
    study = session.study
    parameters = {prior.column: sets[prior.column] for prior in study.priors.sampled}
    outputs = key_outputs(study, sets, session.control.map)
    found = diagnostics.diagnose(parameters | outputs, fit.replicate, fit.origin)
    faults = list(fit.faults)
    if fit.ess is None:
        faults = faults or diagnostics.faults_of(found, fit.remedy)
        sampler_ess = min((diagnosis.ess for diagnosis in found), default=1.0)
        ess, each = diagnostics.thinned(sampler_ess, len(sets), kept), [diagnosis.ess for diagnosis in found]
    else:
        ess = sampler_ess = fit.ess
        each = [min(diagnosis.ess, ess) for diagnosis in found]
    rhat = max((diagnosis.rhat for diagnosis in found), default=math.inf)
    by_quantity = pd.DataFrame(
        {
            "quantity": [diagnosis.name for diagnosis in found],
            "kind": ["parameter" if diagnosis.name in parameters else "output" for diagnosis in found],
            "rhat": [diagnosis.rhat for diagnosis in found],
            "sampler_ess": each,
            "ess": [diagnostics.thinned(value, len(sets), kept) for value in each],
        }
    )
    summary = FitSummary(
        size=kept,
        ess=ess,
        sampler_ess=sampler_ess,
        rhat=rhat,
        log_evidence=fit.log_evidence,
        log_evidence_error=fit.log_evidence_error,
        converged=not faults,
        verdict=" ".join(["Not converged.", *faults]) if faults else _converged(fit, rhat, kept, ess),
    )
    tables, modes = {"diagnostics.parquet": by_quantity}, None
    if fit.witness and fit.mode is not None:
        summary.witness = _recorded(fit.witness)
        numbers, errors = numbered(fit.mode, fit.witness.share_errors)
        if len(errors) > 1:
            table = modes_table({"parameter": parameters, "output": outputs}, numbers, errors)
            dividing = [study.priors.leaders[axis].column for axis in fit.witness.dividing_axes]
            tables["modes.parquet"] = table.assign(divides=table.quantity.isin(dividing))
            modes = numbers[:kept]
    return Verdict(summary, faults, tables, modes)


def _converged(fit: Fit, rhat: float, kept: int, ess: float) -> str:
    grounds = []
    if fit.ess is None:
        grounds.append(f"independent replicates agree (R-hat at most {rhat:.3f})")
    if fit.witness:
        grounds.append("a witness confirms the result by another route")
    worth = f"the {kept:,} sets are worth at least {ess:,.0f} independent draws"
    verdict = f"Converged: {', '.join(grounds)}, and {worth}." if grounds else f"Converged: {worth}."
    if fit.witness and fit.witness.lost_share >= NOTABLE_SHARE:
        verdict += (
            f" The sampler had at first missed {fit.witness.lost_share:.0%} of the posterior, which is now included."
        )
    return verdict


def _recorded(witness: EvidenceSummary) -> WitnessSummary:
    return WitnessSummary(
        log_evidence=witness.log_evidence,
        log_evidence_error=witness.log_evidence_error,
        path_log_evidence=witness.path_log_evidence,
        climbs=witness.climbs,
        lost_share=witness.lost_share,
        rounds=witness.rounds,
    )
