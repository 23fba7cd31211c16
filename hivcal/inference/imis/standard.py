"""Incremental mixture importance sampling (Raftery and Bao 2010), in independent replicates."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import entr

from hivcal.inference import diagnostics, weights
from hivcal.inference.control import Control, Evaluator
from hivcal.inference.imis.mixture import Mixture
from hivcal.inference.problem import Problem
from hivcal.inference.results import Accepted, Fit, StageRecord, stage_records
from hivcal.inference.stages import Chains
from hivcal.inputs.study.settings import ImisSettings

REMEDY = "Use --method smc, or raise max_stages or stage_draws under [imis] in the study file."
UNIQUE_SHARE = 1 - 1 / math.e  # of a resample, when J draws weigh equally
DEFAULT_DRAWS = 200_000  # a replicate's stages stop at about this many, which bounds its memory


@dataclass(frozen=True)
class Replicate:
    mixture: Mixture
    settings: ImisSettings
    history: tuple[StageRecord, ...] = ()
    redrawn: Mixture | None = None  # once the stopping rule is met

    @property
    def unique(self) -> float:
        return weights.expected_unique(self.mixture.log_weights, self.settings.resample)

    @property
    def has_stopped(self) -> bool:
        """The paper's stopping rule."""
        return self.unique > UNIQUE_SHARE * self.settings.resample

    @property
    def is_done(self) -> bool:
        return self.redrawn is not None or (len(self.history) >= self.settings.max_stages and not self.has_stopped)

    @property
    def stages_left(self) -> None:
        return None

    @property
    def status(self) -> str:
        return f"stage {len(self.history)}, {self.unique:.0f} unique of {UNIQUE_SHARE * self.settings.resample:.0f}"


def draws_needed(settings: ImisSettings, dimensions: int) -> int:
    return settings.replicates * _resolved(settings, dimensions).first_draws


def _resolved(settings: ImisSettings, dimensions: int) -> ImisSettings:
    """The paper's N0 = 1000 d and B = 100 d. N0 is capped, as it counts accepted draws, which may be dear."""
    stage_draws = settings.stage_draws or 100 * dimensions
    return replace(
        settings,
        first_draws=settings.first_draws or min(1000 * dimensions, 4000),
        stage_draws=stage_draws,
        max_stages=settings.max_stages or max(min(DEFAULT_DRAWS // stage_draws, 200), 1),
    )


def imis(problem: Problem, start: Accepted, z: np.ndarray, size: int, settings: ImisSettings, control: Control) -> Fit:
    settings = _resolved(settings, problem.dimensions)
    shares = start.shared_among(settings.replicates, settings.first_draws)
    replicates = [Replicate(Mixture.of(start, z, rows, settings.stage_draws), settings) for rows in shares]
    if not control.stopped_by:
        replicates = Chains(problem, control, "imis", replicates).repeat(_take_stage)

    each = max(settings.resample, math.ceil(size / len(replicates)))
    mixtures = [replicate.redrawn or replicate.mixture for replicate in replicates]
    chosen = [weights.resample(m.log_weights, each, control.stream("resample", i)) for i, m in enumerate(mixtures)]
    drawn = np.stack([mixture.z[rows] for mixture, rows in zip(mixtures, chosen, strict=True)], axis=1)
    log_evidence, error = weights.pooled(np.array([weights.log_sum(mixture.log_weights) for mixture in mixtures]))
    error = math.hypot(error, start.log_rate_error)
    unfinished = _unfinished(replicates, control)
    return Fit(
        (np.column_stack(chosen) * len(mixtures) + np.arange(len(mixtures))).ravel(),
        np.tile(np.arange(len(mixtures)), each),
        drawn.reshape(-1, problem.dimensions),
        # Replicates that have collapsed alike can seem to agree, so then the weights have the last word.
        ess=min(sum(weights.effective_size(mixture.log_weights) for mixture in mixtures), size) if unfinished else None,
        log_evidence=log_evidence,
        log_evidence_error=error,
        faults=unfinished or diagnostics.uncertain("evidence", error, REMEDY),
        remedy=REMEDY,
        history=stage_records("imis", (replicate.history for replicate in replicates)),
    )


def _take_stage(replicate: Replicate, evaluator: Evaluator, rng: np.random.Generator) -> Replicate:
    mixture, settings = replicate.mixture, replicate.settings
    if replicate.has_stopped:
        redrawn = mixture.redrawn(evaluator, rng)
        kept = replace(mixture, z=mixture.z[:0])  # its weights are all that is still needed
        return replace(replicate, mixture=kept, redrawn=redrawn)
    if settings.optimisations and not replicate.history:
        from hivcal.inference.imis.modes import find_modes  # SciPy's optimisers are slow to import

        components = find_modes(evaluator, mixture.z, mixture.log_weights, settings.optimisations)
    else:
        components = [mixture.around_heaviest(mixture.log_weights)]
    for component in components:
        mixture = mixture.extended(component, evaluator, rng)
    shares = weights.normalised(mixture.log_weights)
    record: StageRecord = {
        "log_mass": weights.log_sum(mixture.log_weights),
        "ess": weights.effective_size(mixture.log_weights),
        "expected_unique": weights.expected_unique(mixture.log_weights, settings.resample),
        "largest_weight": shares.max(),
        "weight_variance": np.var(shares * len(shares)),
        "weight_entropy": entr(shares).sum() / math.log(max(len(shares), 2)),
        "simulations": evaluator.budget.spent,
    }
    return Replicate(mixture, settings, (*replicate.history, record))


def _unfinished(replicates: list[Replicate], control: Control) -> list[str]:
    worst = min(replicates, key=lambda replicate: replicate.unique)
    if worst.has_stopped:
        return [f"{control.stopped_by} stopped the last stage early. Raise it."] if control.stopped_by else []
    resample, ess = worst.settings.resample, weights.effective_size(worst.mixture.log_weights)
    return [
        f"IMIS didn't meet its stopping rule: after {len(worst.history)} stages, a resample of {resample:,} has "
        f"{worst.unique:.0f} unique sets of the {UNIQUE_SHARE * resample:,.0f} needed, and the weights' effective "
        f"sample size is {ess:.1f}. " + (f"Raise {control.stopped_by}." if control.stopped_by else REMEDY)
    ]
