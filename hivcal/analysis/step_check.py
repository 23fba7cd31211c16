"""The solver's error, found by solving some sets again with every step cut finer, those of stiff draws included."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hivcal.engine.sets import ParameterSets
from hivcal.inference import StudyProblem, weights
from hivcal.inputs import limits
from hivcal.inputs.study.loading import Study

FEWEST_SETS, MOST_SETS, MICROSECONDS = 64, 256, 1e5
REFINEMENT = 4  # RK4's error is then 256 times smaller, so that solution stands for the exact one
NEGLIGIBLE_VALUE = 1e-6  # an error in a smaller value is measured against this
GOOD_ERROR = 1e-3  # of a target's value: what a step should achieve in every set
BAD_ERROR, BAD_SHARE = 0.01, 0.1  # a fit warns if over this share of its sets err by more
# In a normal posterior, moving 5% of it moves a mean by an eighth of an sd.
MOST_MOVED, MOST_EVIDENCE_ERROR = 0.05, 0.2
MARGIN = 3.0  # within those limits, for a new step
MOST_SLOWDOWN = 16  # of a slow model, by a step that is tried


@dataclass(frozen=True)
class SolverError:
    of_values: np.ndarray  # each set's worst, relative to the value. It is infinite if only one solution exists
    log_weights: np.ndarray  # that would turn these sets into draws of the finer solution's posterior

    @property
    def moved(self) -> float:
        """The share of the posterior that is misplaced: its total variation distance from the finer one."""
        if not np.isfinite(self.log_weights).any():
            return 1.0
        return float(abs(weights.normalised(self.log_weights) - 1 / len(self.log_weights)).sum() / 2)

    def changes_posterior(self, margin: float = 1.0) -> bool:
        return (
            self.moved > MOST_MOVED / margin or abs(weights.log_mean(self.log_weights)) > MOST_EVIDENCE_ERROR / margin
        )


class StepCheck:
    """With `euler_steps` the step is part of the model, so it is never at fault."""

    def __init__(self, study: Study, sets: ParameterSets, uses_likelihood: bool = True) -> None:
        self._study, self._uses_likelihood = study, uses_likelihood
        self._is_part_of_the_model = bool(study.model.options["euler_steps"])
        count = int(np.clip(MICROSECONDS / StudyProblem(study).microseconds, FEWEST_SETS, MOST_SETS))
        self._sets = sets.take(np.linspace(0, len(sets) - 1, min(len(sets), count)).astype(int))
        self.error = self._error_at(study.step)

    @property
    def largest_error(self) -> float:
        """Relative to the value, over the fitted targets and the sets that can be solved."""
        return float(self.error.of_values[np.isfinite(self.error.of_values)].max(initial=0.0))

    @property
    def changes_posterior(self) -> bool:
        return self.error.changes_posterior() and not self._is_part_of_the_model

    @cached_property
    def step_for_posterior(self) -> float | None:
        """A shorter one that would leave the posterior as it is, if one is needed and can be afforded."""
        if not self.changes_posterior:
            return None
        return self._longest_step(lambda error: not error.changes_posterior(MARGIN))

    def advice(self) -> str:
        """For `hivcal check`, before any long work."""
        found = f"The step of {self._study.step:.4g} years gives errors of up to {self.largest_error:.1e}"
        found += " of a target's value"
        if self.largest_error <= GOOD_ERROR:
            return f"{found}, which is small enough."
        if self._is_part_of_the_model:
            return f"{found}. With euler_steps those are part of the model, so leave the step as it is."
        if step := self._step_for_values():
            return f"{found}, which is too much. Set step = {step:.6g} in the study file."
        return f"{found}, and a shorter one doesn't mend that. A fit checks whether it matters."

    def faults(self) -> list[str]:
        """Why a posterior isn't converged."""
        if not self.changes_posterior:
            return []
        step = self.step_for_posterior
        fix = f"Fit again with --step {step:.6g}." if step else "Try a far shorter --step, or narrow the fastest rates."
        return [f"The solver's error has changed the posterior: {self._effect()}. {fix}"]

    def _effect(self) -> str:
        if self.error.moved > MOST_MOVED:
            return f"a finer solution moves {self.error.moved:.0%} of it"
        return f"a finer solution moves its log evidence by {weights.log_mean(self.error.log_weights):+.2f}"

    def warnings(self) -> list[str]:
        """For a posterior whose data are too vague to feel an error that its outputs still have."""
        share = np.mean(self.error.of_values > BAD_ERROR)
        if share <= BAD_SHARE or self._is_part_of_the_model or self.changes_posterior:
            return []
        step = self._step_for_values()
        return [
            f"The step is too long: with a much shorter one, a target's value moves by over {BAD_ERROR:.0%} in "
            f"{share:.0%} of the sets. Fit again with {f'--step {step:.6g}' if step else 'a far shorter --step'}."
        ]

    def _step_for_values(self) -> float | None:
        return self._longest_step(
            lambda error: error.of_values[np.isfinite(error.of_values)].max(initial=0) <= GOOD_ERROR
        )

    def _longest_step(self, is_good: Callable[[SolverError], bool]) -> float | None:
        step = self._study.step
        while step > limits.SHORTEST_STEP:
            step = max(step / 2, limits.SHORTEST_STEP)
            if step < self._study.step / MOST_SLOWDOWN and StudyProblem(self._study, step).is_slow:
                break
            if is_good(self._error_at(step)):
                return step
        return None

    @np.errstate(invalid="ignore")
    def _error_at(self, step: float) -> SolverError:
        problem = StudyProblem(self._study, step)
        usual = problem.evaluate_sets(self._sets)
        if self._is_part_of_the_model:  # whose steps are all alike
            finer = StudyProblem(self._study, step / REFINEMENT).evaluate_sets(self._sets)
        else:
            finer = problem.evaluate_sets(self._sets, refinement=REFINEMENT)
        errors = abs(usual.values - finer.values) / (abs(finer.values) + NEGLIGIBLE_VALUE)
        errors[np.isnan(errors)] = 0.0
        errors[np.isnan(usual.values) != np.isnan(finer.values)] = np.inf
        shifts = finer.log_likelihood - usual.log_likelihood if self._uses_likelihood else np.zeros(len(usual))
        # A set that only one solution accepts is misplaced, whichever that is.
        is_lost = (usual.accepted != finer.accepted) | np.isinf(shifts)
        return SolverError(errors.max(axis=1, initial=0.0), np.where(is_lost, -math.inf, np.nan_to_num(shifts)))
