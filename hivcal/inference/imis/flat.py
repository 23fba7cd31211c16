"""IMIS as Knight et al. 2024 adapted it (their A.4.1): independent batches, flattened weights and no stopping rule.

The flattened weights don't give the posterior, so this method is for comparison with that paper.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from hivcal.inference import weights
from hivcal.inference.control import Control, Evaluator, OutOfBudgetError
from hivcal.inference.imis.mixture import Mixture
from hivcal.inference.problem import Problem
from hivcal.inference.results import Accepted, Fit, StageRecord, stage_records
from hivcal.inference.stages import Chains
from hivcal.inputs.study.settings import FlatImisSettings


@dataclass(frozen=True)
class FlatBatch:
    """Once it has run, a batch keeps only the draws that could be among the final ones, with their keys for that."""

    mixture: Mixture
    keys: np.ndarray | None = None
    history: tuple[StageRecord, ...] = ()

    @property
    def is_done(self) -> bool:
        return self.keys is not None

    @property
    def stages_left(self) -> None:
        return None

    @property
    def status(self) -> str:
        return f"best log-likelihood {self.mixture.log_likelihood.max():.1f}"


def draws_needed(settings: FlatImisSettings, dimensions: int) -> int:
    return settings.batches * settings.first_draws


def flattened(log_likelihood: np.ndarray) -> np.ndarray:
    """The log of Q / L, where L is the log-likelihood and Q its 90% quantile (A.26).

    That needs L < 0, so if any L is above -1 they are all lowered until none is.
    """
    finite = log_likelihood[np.isfinite(log_likelihood)]
    excess = max(finite.max() + 1, 0)
    return math.log(excess - np.quantile(finite, 0.9)) - np.log(excess - log_likelihood)


def imis_flat(
    problem: Problem, start: Accepted, z: np.ndarray, size: int, settings: FlatImisSettings, control: Control
) -> Fit:
    shares = start.shared_among(settings.batches, settings.first_draws)
    batches = [FlatBatch(Mixture.of(start, z, rows, settings.stage_draws)) for rows in shares]
    batches = Chains(problem, control, "imis-flat", batches).repeat(partial(_run_batch, settings, size))

    keys = np.concatenate([batch.keys for batch in batches if batch.keys is not None])
    chosen = np.argsort(-keys, kind="stable")[: min(size, np.count_nonzero(np.isfinite(keys)))]
    replicate = np.repeat(np.arange(len(batches)), [len(batch.mixture.z) for batch in batches])
    log_likelihood = np.concatenate([batch.mixture.log_likelihood for batch in batches])[chosen]
    low, high = np.quantile(log_likelihood, [0.025, 0.975])
    fault = (
        "The method imis-flat flattens the likelihood, so it doesn't sample the posterior: its sets' log-likelihoods "
        f"run from {low:.0f} to {high:.0f}, and weighed by likelihood these {len(chosen):,} sets count as "
        f"{weights.effective_size(log_likelihood):.1f}. Use --method smc for the posterior."
    )
    return Fit(
        chosen,
        replicate[chosen],
        np.vstack([batch.mixture.z for batch in batches])[chosen],
        faults=[fault, f"{control.stopped_by} stopped the batches early. Raise it."] if control.stopped_by else [fault],
        history=stage_records("imis-flat", (batch.history for batch in batches)),
    )


def _run_batch(
    settings: FlatImisSettings, size: int, batch: FlatBatch, evaluator: Evaluator, rng: np.random.Generator
) -> FlatBatch:
    mixture = batch.mixture
    history: list[StageRecord] = []
    with suppress(OutOfBudgetError):
        while len(history) < settings.stages:
            mixture = mixture.extended(mixture.around_heaviest(_log_weights(mixture, settings)), evaluator, rng)
            history.append({"best_log_likelihood": mixture.log_likelihood.max(), "simulations": mixture.stage_draws})
    log_weights = _log_weights(mixture, settings)
    keys = weights.race(log_weights - weights.log_sum(log_weights), rng)
    best = np.argsort(-keys, kind="stable")[:size]
    finalists = Mixture(mixture.z[best], mixture.log_likelihood[best], mixture.log_density[best], 0, 0, 0)
    return FlatBatch(finalists, keys[best], tuple(history))


def _log_weights(mixture: Mixture, settings: FlatImisSettings) -> np.ndarray:
    """In many dimensions the mixture's density swamps a flattened likelihood, so only the prior's draws keep weight."""
    return flattened(mixture.log_likelihood) - (mixture.log_density if settings.weights == "importance" else 0.0)
