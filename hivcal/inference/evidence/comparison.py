"""What bridge sampling found, set beside what the sampler claimed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hivcal.inference import diagnostics
from hivcal.inference.evidence.lost_modes import ModeSearch
from hivcal.inference.evidence.masses import Masses
from hivcal.inference.geometry.modes import Modes
from hivcal.inference.results import EvidenceSummary

STANDARD_ERRORS = 3.0  # by which two estimates may differ
EVIDENCE_SLACK, SHARE_SLACK = 0.3, 0.04  # differences that don't matter, however sure they are
LARGEST_EVIDENCE_ERROR = 0.25
LARGEST_SHARE_ERROR = 0.04
TOO_MANY_MODES = (
    "The posterior has more separate modes than the sampler can find and weigh, so their shares can't be trusted. "
    "If parameters can swap roles, put them in order with relations. Otherwise narrow the priors."
)


def agree(claimed: Masses, bridged: Masses) -> bool:
    """Two estimates that are too vague to disagree don't agree either."""
    error = math.hypot(claimed.log_evidence.error, bridged.log_evidence.error)
    if error > diagnostics.LARGEST_LOG_ERROR:
        return False
    share_slack = np.maximum(STANDARD_ERRORS * np.hypot(claimed.share_errors, bridged.share_errors), SHARE_SLACK)
    gap = abs(claimed.log_evidence.value - bridged.log_evidence.value)
    are_shares_near = bool((abs(claimed.shares - bridged.shares) <= share_slack).all())
    return gap <= max(STANDARD_ERRORS * error, EVIDENCE_SLACK) and are_shares_near


def best_of(claimed: Masses, bridged: Masses) -> Masses:
    """A path's evidence errs low, so it must be far surer to be taken. Shares that agree go by their precision."""
    if not agree(claimed, bridged):
        return bridged if bridged.is_usable else claimed
    surer = claimed if 2 * claimed.log_evidence.error < bridged.log_evidence.error else bridged
    claimed_variance, bridged_variance = (masses.share_errors.max() ** 2 + 1e-12 for masses in (claimed, bridged))
    weight = bridged_variance / (claimed_variance + bridged_variance)
    shares = weight * claimed.shares + (1 - weight) * bridged.shares
    errors = np.hypot(weight * claimed.share_errors, (1 - weight) * bridged.share_errors)
    return Masses(surer.log_evidence, shares, errors)


@dataclass(frozen=True)
class EvidenceCheck:
    modes: Modes
    search: ModeSearch
    lost_share: float  # of the modes that only the optimisations found
    path_log_evidence: float
    claimed: Masses  # by the path in the first round, and after that by the round before
    bridged: Masses
    best: Masses
    rounds: int
    is_final: bool = False

    @property
    def is_agreed(self) -> bool:
        return agree(self.claimed, self.bridged)

    @property
    def is_precise(self) -> bool:
        is_sure_of_shares = self.best.share_errors.max() <= LARGEST_SHARE_ERROR
        return bool(self.best.log_evidence.error <= LARGEST_EVIDENCE_ERROR and is_sure_of_shares)

    def fault_of_search(self) -> str:
        if self.search.is_unfinished:
            return TOO_MANY_MODES
        if self.search.is_blind:
            return (
                "The sampler may have missed a better mode: the likelihood is so rugged that none of "
                f"{self.search.optimisations:,} optimisations came near even the fit that it found. Narrow the priors, "
                "or compare the log evidence of several seeds."
            )
        return ""

    def fault_of_estimates(self, remedy: str) -> str:
        if not self.bridged.is_usable:
            return f"Bridge sampling couldn't estimate the evidence, so nothing checks the sampler. {remedy}"
        if not self.is_agreed:
            other = "the sampler" if self.rounds == 1 else "its own earlier estimate"
            return f"Bridge sampling disagrees with {other}: it finds {self.bridged}, against {self.claimed}. {remedy}"
        if not self.is_precise:
            return f"The evidence is known only roughly, as {self.best}. {remedy}"
        return ""

    def summary(self) -> EvidenceSummary:
        return EvidenceSummary(
            self.path_log_evidence,
            self.bridged.log_evidence.value,
            self.bridged.log_evidence.error,
            self.search.optimisations,
            self.lost_share,
            self.rounds,
            tuple(map(float, self.best.share_errors.clip(max=0.5))),
            self.modes.dividing_axes,
        )
