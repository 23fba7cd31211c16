"""Turns most draws down by a single-precision simulation, against wider bounds, and confirms the rest exactly.

The guarantee that it loses no accepted draw is empirical: each block measures the screen's error on the draws that came
closest, and is redone exactly if that error nears the margin.
"""

import numpy as np

from hivcal.inference.problem import Evaluation, Problem

MARGIN = 0.05  # of the summed miss, which is in widths of the constraints
TRUSTED_ERROR = MARGIN / 2
TRUSTED_SHIFT = 0.2  # in the log of a sampler's target
AUDITED = 4  # of the draws that it rejects: those that got furthest


def screen(problem: Problem, single: Problem, points: np.ndarray) -> Evaluation:
    """Accepted draws have exact values. The others may have the screen's."""
    found = _in_blocks(single, points, MARGIN)
    has_failed = np.isinf(found.miss)  # which may be the screen's doing
    reach = np.where(has_failed | (found.miss <= MARGIN), -1, np.isfinite(found.values).sum(axis=1))
    is_audited = found.miss <= MARGIN
    is_audited[np.argsort(-reach, kind="stable")[:AUDITED]] = True
    doubtful = np.flatnonzero(is_audited | has_failed)
    exact = _in_blocks(problem, points[doubtful], 0.0)

    matters = (problem.misses(exact.values) == 0) & problem.is_constraint & ~has_failed[doubtful, None]
    if (_errors(problem, exact, found[doubtful])[matters] > TRUSTED_ERROR).any():
        return _in_blocks(problem, points, 0.0)
    found[doubtful] = exact
    return found


def agree(problem: Problem, exact: Evaluation, single: Evaluation, power: float) -> bool:
    """Whether a sampler may go by the single-precision values, when the likelihood has this power."""
    matters = (problem.misses(exact.values) < 1) & problem.is_constraint
    scored = np.isfinite(exact.log_likelihood)
    shifts = single.log_likelihood[scored] - exact.log_likelihood[scored] if power else np.zeros(0)
    return bool(
        (_errors(problem, exact, single)[matters] <= TRUSTED_ERROR).all()
        and (power * abs(shifts) <= TRUSTED_SHIFT).all()
    )


def _errors(problem: Problem, exact: Evaluation, single: Evaluation) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return abs(problem.linked(exact.values) - problem.linked(single.values)) / problem.widths


def _in_blocks(problem: Problem, points: np.ndarray, tolerance: float) -> Evaluation:
    firsts = range(0, len(points), problem.block)
    return Evaluation.join([problem.evaluate(points[first : first + problem.block], tolerance) for first in firsts])
