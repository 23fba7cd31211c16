"""Judges a method's draws: whether they converged, and what modes they have."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivcal.analysis.modes import modes_table, numbered
from hivcal.analysis.step_check import StepCheck
from hivcal.analysis.summaries import key_outputs
from hivcal.engine.sets import ParameterSets
from hivcal.inference import diagnostics
from hivcal.inference.results import EvidenceSummary, Fit
from hivcal.inputs.study.loading import Study
from hivcal.operations.run.session import Session
from hivcal.store.record import FitSummary, WitnessSummary

NOTABLE_SHARE = 0.01
NEAR_UNDERFLOW = 36.0  # standard deviations of a normal. The tail beyond 38 is too small for 64 bits

Quantities = dict[str, np.ndarray]


@dataclass(frozen=True)
class Verdict:
    summary: FitSummary
    warnings: list[str]  # any faults among them
    tables: dict[str, pd.DataFrame]  # by the name of each one's file
    modes: np.ndarray | None  # of each set that is kept, if there are several
    shorter_step: float | None


class Judge:
    def __init__(self, session: Session, method: str) -> None:
        self.study, self._map = session.study, session.control.map
        self._uses_likelihood = method != "filter"
        self._latest: tuple[bytes, Quantities] = (b"", {})

    def quantities_at(self, z: np.ndarray) -> Quantities:
        """Those on which the replicates must agree."""
        sets = self.study.priors.sets_at_normal(z)
        return self._parameters(sets) | self._outputs(sets)

    def verdict(self, fit: Fit, sets: ParameterSets, kept: int) -> Verdict:
        """All the `sets` are judged, and the first `kept` of them are the posterior."""
        parameters, outputs = self._parameters(sets), self._outputs(sets)
        found = diagnostics.diagnose(parameters | outputs, fit.replicate, fit.origin)
        faults = list(fit.faults)
        if fit.ess is None:
            faults = faults or diagnostics.faults_of(found, len(sets), kept, fit.remedy)
            sampler_ess = min((diagnosis.ess for diagnosis in found), default=1.0)
            ess, each = diagnostics.thinned(sampler_ess, len(sets), kept), [diagnosis.ess for diagnosis in found]
        else:
            ess = sampler_ess = fit.ess
            each = [min(diagnosis.ess, ess) for diagnosis in found]
        step_check = StepCheck(self.study, sets, self._uses_likelihood)
        faults = [*step_check.faults(), *cut_by_floating_point(self.study, sets), *faults]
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
            solver_error=step_check.error.moved,
            converged=not faults,
            verdict=" ".join(["Not converged.", *faults]) if faults else _converged(fit, rhat, kept, ess),
        )
        tables, modes = {"diagnostics.parquet": by_quantity}, None
        if fit.witness and fit.mode is not None:
            summary.witness = _recorded(fit.witness)
            numbers, errors = numbered(fit.mode, fit.witness.share_errors)
            if len(errors) > 1:
                table = modes_table({"parameter": parameters, "output": outputs}, numbers, errors)
                dividing = [self.study.priors.leaders[axis].column for axis in fit.witness.dividing_axes]
                tables["modes.parquet"] = table.assign(divides=table.quantity.isin(dividing))
                modes = numbers[:kept]
        return Verdict(summary, [*faults, *step_check.warnings()], tables, modes, step_check.step_for_posterior)

    def _parameters(self, sets: ParameterSets) -> Quantities:
        return {prior.column: sets[prior.column] for prior in self.study.priors.sampled}

    def _outputs(self, sets: ParameterSets) -> Quantities:
        """The sampler asks for those of its last draws, and then the verdict does."""
        if self._latest[0] != sets.varying.tobytes() or not self._latest[1]:
            self._latest = sets.varying.tobytes(), key_outputs(self.study, sets, self._map)
        return self._latest[1]


def cut_by_floating_point(study: Study, sets: ParameterSets) -> list[str]:
    """A normal or lognormal prior has no end. Another's tail runs out where its probability underflows."""
    priors, faults = study.priors, []
    z = np.nan_to_num(priors.normal_of(sets), posinf=0, neginf=0)  # the ends of a bounded prior are no fault
    for axis in np.flatnonzero(abs(z).max(axis=0) > NEAR_UNDERFLOW):
        name, further = priors.leaders[axis].column, z[[abs(z[:, axis]).argmax()] * 2]
        further[:, axis] *= [1.2, 1.3]
        with np.errstate(all="ignore"):
            values = priors.sets_at_normal(further)[name]
        if not np.isfinite(values).all() or values[0] == values[1]:
            faults.append(
                f"The data push {name} as far into its prior's tail as numbers can go, which cuts the posterior off. "
                "Widen that prior, or check the targets."
            )
    return faults


def _converged(fit: Fit, rhat: float, kept: int, ess: float) -> str:
    worth = f"the {kept:,} sets have an effective sample size of {ess:,.0f}"
    agreement = f"independent replicates agree (R-hat at most {rhat:.3f}), and " if fit.ess is None else ""
    sentences = [f"Converged: {agreement}{worth}."]
    if fit.witness:
        sentences.append(what_the_check_did(fit.witness, "acceptance rate" if fit.z is None else "evidence"))
    if fit.witness and fit.witness.lost_share >= NOTABLE_SHARE:
        sentences.append(
            f"The sampler had at first missed {fit.witness.lost_share:.0%} of the posterior, which is now included."
        )
    return " ".join(sentences)


def what_the_check_did(check: EvidenceSummary, evidence: str) -> str:
    """After the first round, bridge sampling is compared only with itself, which confirms less."""
    if check.rounds == 1:
        return f"Bridge sampling agrees with the sampler on the {evidence}."
    correction = check.log_evidence - check.path_log_evidence
    shares = ", and set the modes' shares" if len(check.share_errors) > 1 else ""
    return f"Bridge sampling corrected the sampler's log {evidence} by {correction:+.2f}{shares}."


def _recorded(witness: EvidenceSummary) -> WitnessSummary:
    return WitnessSummary(
        log_evidence=witness.log_evidence,
        log_evidence_error=witness.log_evidence_error,
        path_log_evidence=witness.path_log_evidence,
        climbs=witness.climbs,
        lost_share=witness.lost_share,
        rounds=witness.rounds,
    )
