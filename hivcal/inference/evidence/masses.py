"""Estimates each mode's mass: directly if a proposal is near enough to it, and otherwise by annealing."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hivcal.inference import diagnostics, weights
from hivcal.inference.control import Evaluator
from hivcal.inference.evidence.annealing import bridge_by_annealing
from hivcal.inference.evidence.bridge import bridge_to_proposal
from hivcal.inference.kernels.kernel import Ensemble
from hivcal.inference.kernels.learned.kernel import LearnedTuning
from hivcal.inference.kernels.local.proposal import fit_proposal
from hivcal.inference.kernels.mixing import Adaptation
from hivcal.inference.weights import Estimate

# The error of a log mass, for annealing to be left out. A seeded mode is estimated again once it is in equilibrium.
PRECISE_ENOUGH, PRECISE_ENOUGH_FOR_SEEDS = 0.12, 0.6
LEAST_ERROR = 0.01  # the halves aren't quite independent, as each shaped the other's moves
NEGLIGIBLE_SHARE = 0.005
PRACTICE_SWEEPS = 5  # which give a new surrogate its examples


@dataclass(frozen=True)
class Masses:
    """An estimate of the evidence, and of its division among the modes."""

    log_evidence: Estimate
    shares: np.ndarray
    share_errors: np.ndarray

    @property
    def is_usable(self) -> bool:
        return self.log_evidence.error <= diagnostics.LARGEST_LOG_ERROR

    @classmethod
    def of(cls, masses: list[Estimate], rng: np.random.Generator) -> Masses:
        values, errors = np.array([(mass.value, mass.error) for mass in masses]).T
        if not np.isfinite(errors).all():
            return cls(Estimate(), np.full(len(masses), np.nan), np.full(len(masses), np.inf))
        shares = weights.normalised(values)
        plausible = values + errors * rng.standard_normal((1000, len(masses)))
        spread = np.std(np.exp(plausible - np.logaddexp.reduce(plausible, axis=1, keepdims=True)), axis=0)
        return cls(Estimate(weights.log_sum(values), math.hypot(*(shares * errors), LEAST_ERROR)), shares, spread)

    def __str__(self) -> str:
        evidence = f"a log evidence of {self.log_evidence.value:.2f} ± {self.log_evidence.error:.2f}"
        if len(self.shares) == 1:
            return evidence
        shares = [f"{share:.0%} ± {error:.0%}" for share, error in zip(self.shares, self.share_errors, strict=True)]
        return f"{evidence} and modes that hold {', '.join(shares)}"


def estimate_masses(
    evaluator: Evaluator, ensemble: Ensemble, adaptation: Adaptation, enough: float, rng: np.random.Generator
) -> tuple[Masses, Adaptation]:
    """The particles must be spread rightly within each mode, but may be divided among the modes in any way."""
    problem, masses = evaluator.problem, [Estimate()] * len(ensemble.modes)
    if not (problem.is_slow and "learned" in adaptation.tunings):
        # With a surrogate at hand, annealing is the cheaper way to anything less precise. Two halves are averaged.
        useful_error = math.sqrt(2) * enough if adaptation.latest == "learned" else math.inf
        masses = _directly(evaluator, ensemble, min(useful_error, diagnostics.LARGEST_LOG_ERROR), rng)
    log_total = weights.log_sum(np.array([mass.value for mass in masses]))

    def could_matter(mass: Estimate) -> bool:
        return mass.error == math.inf or mass.value + 3 * mass.error >= log_total + math.log(NEGLIGIBLE_SHARE)

    if imprecise := [mode for mode, mass in enumerate(masses) if mass.error > enough and could_matter(mass)]:
        tuning = _with_trained_surrogate(evaluator, ensemble, adaptation, rng)
        adaptation = adaptation.with_tuning("learned", tuning)
        for mode in imprecise:
            annealed = bridge_by_annealing(evaluator, tuning, ensemble, mode, rng)
            masses[mode] = min(masses[mode], annealed, key=lambda mass: mass.error)
    return Masses.of(masses, rng), adaptation


def _directly(
    evaluator: Evaluator, ensemble: Ensemble, useful_error: float, rng: np.random.Generator
) -> list[Estimate]:
    """Each half is bridged to a proposal that was fitted to the other."""
    by_half = []
    for rows, is_training in ensemble.halves():
        proposal, held_out = fit_proposal(evaluator, ensemble, is_training, rng), ensemble[rows]
        by_half.append(
            [
                bridge_to_proposal(evaluator, proposal, held_out, mode, useful_error, rng)
                for mode in range(len(ensemble.modes))
            ]
        )
    return [_averaged(*pair) for pair in zip(by_half[0], by_half[-1], strict=True)]


def _averaged(one: Estimate, other: Estimate) -> Estimate:
    if math.inf in (one.error, other.error):
        return min(one, other, key=lambda estimate: estimate.error)
    error = max(math.hypot(one.error, other.error), abs(one.value - other.value) / 1.5) / 2
    return Estimate((one.value + other.value) / 2, error)


def _with_trained_surrogate(
    evaluator: Evaluator, ensemble: Ensemble, adaptation: Adaptation, rng: np.random.Generator
) -> LearnedTuning:
    """A surrogate that the moves haven't been using needs examples first."""
    practice = adaptation.kernel("learned", evaluator, ensemble, rng)
    if adaptation.latest != "learned":
        practice.adapt()
        for _ in range(PRACTICE_SWEEPS):
            practice.step()
    tuning: LearnedTuning = practice.tuning
    return tuning.trained(evaluator.problem, ensemble.particles, ensemble.level, rng)
