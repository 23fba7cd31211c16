"""R-hat and effective sample size, from the disagreement of independent replicates (after Vehtari et al. 2021)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from hivcal.inference import weights

LARGEST_RHAT = 1.05
SMALLEST_ESS, USUAL_SIZE = 400, 1000
TAIL = 0.05
LARGEST_LOG_ERROR = 0.5  # of the evidence or the acceptance rate


@dataclass(frozen=True)
class Diagnosis:
    name: str
    rhat: float
    ess: float  # the least of those for the bulk and for each tail


def diagnose(quantities: Mapping[str, np.ndarray], replicate: np.ndarray, origin: np.ndarray) -> list[Diagnosis]:
    """Draws with the same `origin` are copies, which cap the effective size. A constant quantity is left out."""
    _, groups = np.unique(replicate, return_inverse=True)
    most = weights.effective_size(np.log(np.unique(origin, return_counts=True)[1]))
    found = []
    for name, values in quantities.items():
        if len(np.unique(values)) > 1:
            scores = _normal_scores(values)
            rhat, ess = _compare(scores, groups)
            folded_rhat, _ = _compare(_normal_scores(abs(scores)), groups)  # sees replicates that differ in spread
            low, high = np.quantile(scores, [TAIL, 1 - TAIL])
            tail_ess = min(_compare(is_beyond.astype(float), groups)[1] for is_beyond in (scores < low, scores > high))
            found.append(Diagnosis(name, max(rhat, folded_rhat), min(ess, tail_ess, most)))
    return found


def thinned(ess: float, draws: int, kept: int) -> float:
    """The effective size of `kept` draws taken at random from `draws`."""
    return 1 / (1 / ess + max(1 / kept - 1 / draws, 0))


def least_ess(kept: int) -> float:
    """For a posterior of so many sets. One of under 1,000 need only be as good, set for set."""
    return min(SMALLEST_ESS, SMALLEST_ESS * kept / USUAL_SIZE)


def faults_of(diagnoses: list[Diagnosis], draws: int, kept: int, remedy: str) -> list[str]:
    """The limit is on the effective size of those of the draws that are kept, which is the one that users see."""
    if not diagnoses:
        return []
    worst, scarcest = max(diagnoses, key=lambda d: d.rhat), min(diagnoses, key=lambda d: d.ess)
    if worst.rhat > LARGEST_RHAT:
        return [f"The replicates disagree: R-hat is {worst.rhat:.2f} for {worst.name}, over {LARGEST_RHAT}. {remedy}"]
    ess, least = thinned(scarcest.ess, draws, kept), least_ess(min(kept, draws))
    if ess < least:
        return [f"The effective sample size is {ess:.0f} for {scarcest.name}, under {least:.0f}. {remedy}"]
    return []


def uncertain(what: str, log_error: float, remedy: str) -> list[str]:
    if log_error <= LARGEST_LOG_ERROR:
        return []
    return [f"The replicates disagree on the {what}: its log has a standard error of {log_error:.2g}. {remedy}"]


def _normal_scores(values: np.ndarray) -> np.ndarray:
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks - 3 / 8) / (len(values) + 1 / 4))[which]


def _compare(scores: np.ndarray, groups: np.ndarray) -> tuple[float, float]:
    """R-hat and the effective size, by a one-way analysis of variance."""
    sizes = np.bincount(groups)
    if not np.ptp(scores):
        return 1.0, float(len(scores))
    if not 1 < len(sizes) < len(scores):
        return math.inf, 1.0
    means = np.bincount(groups, scores) / sizes
    between = np.sum(sizes * (means - scores.mean()) ** 2) / (len(sizes) - 1)
    within = np.sum((scores - means[groups]) ** 2) / (len(scores) - len(sizes))
    variance = within + (between - within) / sizes.mean()
    rhat = math.sqrt(variance / within) if within > 1e-20 else math.inf
    return max(rhat, 1.0), float(len(scores) * variance / max(between, variance))
