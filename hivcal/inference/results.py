"""What searches hand to methods, and what methods hand back."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

StageRecord = dict[str, float | str]  # one stage of one replicate


def stage_records(sampler: str, histories: Iterable[Sequence[StageRecord]]) -> list[StageRecord]:
    return [
        {"sampler": sampler, "replicate": replicate, "stage": stage, **record}
        for replicate, history in enumerate(histories)
        for stage, record in enumerate(history, 1)
    ]


@dataclass(frozen=True)
class EvidenceSummary:
    """The result of the evidence check. For a search, the evidence is the acceptance rate. These names are stored."""

    path_log_evidence: float  # as the sampler's own path gave it
    log_evidence: float
    log_evidence_error: float
    climbs: int  # optimisations, in search of lost modes
    lost_share: float  # of the modes that the sampler had lost, and the optimisations found
    rounds: int  # more than 1 if the sampler had to act on it
    share_errors: Sequence[float]  # by mode
    dividing_axes: Sequence[int]


@dataclass(frozen=True)
class Accepted:
    """Draws from the prior cut to the constraints, in random order. Draws of different replicates are independent."""

    log_likelihood: np.ndarray
    replicate: np.ndarray
    log_rate: float  # of acceptance
    log_rate_error: float
    ess: float
    faults: Sequence[str] = ()  # why the search can't be trusted, each with what to change
    witness: EvidenceSummary | None = None
    mode: np.ndarray | None = None  # of each draw

    def shared_among(self, replicates: int, most: int) -> list[np.ndarray]:
        """Up to `most` rows for each of a sampler's replicates, keeping the search's replicates apart if they fit."""
        by_replicate = np.argsort(self.replicate[: replicates * most], kind="stable")
        shares = np.array_split(by_replicate, replicates)
        return [rows for rows in shares if np.isfinite(self.log_likelihood[rows]).any()]


@dataclass(frozen=True)
class Fit:
    """A method's equally weighted draws. Diagnostics use them all, and the posterior is the first `size` of them.

    A draw is either a row of the accepted draws that the method was given, or a new point `z` in probit coordinates.
    """

    origin: np.ndarray  # that row, or else a number that only copies of the same point share
    replicate: np.ndarray
    z: np.ndarray | None = None
    ess: float | None = None  # where weights tell it; otherwise the replicates do
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    faults: Sequence[str] = ()  # why it isn't converged, each with what to change
    remedy: str = ""  # what to change if the replicates disagree
    warnings: Sequence[str] = ()
    history: list[StageRecord] = field(default_factory=list)
    witness: EvidenceSummary | None = None
    mode: np.ndarray | None = None  # of each draw
