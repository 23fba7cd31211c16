"""Finds a small set of constraints that can't be met together, for when a search stalls.

A least-squares fit shows which constraints pull against each other. Each is then dropped in turn, and stays dropped if
the rest still can't be met (a deletion filter: Chinneck and Dravnieks 1991). The fits are local, so this is evidence
and not proof.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from hivcal.inference.control import Evaluator, OutOfBudgetError
from hivcal.inference.jacobian import jacobian
from hivcal.inference.problem import Problem, Term, at_last_alternative

REACH = 5.0  # prior standard deviations that a fit may go along each axis
MARGIN = 0.01  # a fit aims this share of a constraint's width inside it
GRADIENT_STEP = 1e-5
MOST_ITERATIONS = 60
FAILED = 1e3  # the residual of a simulation that fails


@dataclass(frozen=True)
class Miss:
    term: Term
    value: float  # in the best compromise found
    alternatives: tuple[Miss, ...] = ()  # the other terms that would have met the constraint


def smallest_conflict(evaluator: Evaluator, closest: np.ndarray) -> list[Miss]:
    """Empty if all the constraints can be met after all. `closest` holds the points from which to look."""
    problem = evaluator.problem
    found = Evaluator(problem).evaluate(closest)
    best = np.argmin(found.miss)
    z, values = closest[best], found.values[best]
    suspects = np.flatnonzero(problem.decides_constraint)
    with suppress(OutOfBudgetError):
        z, values = _compromise(evaluator, z, suspects)
        if _is_met(evaluator, values, suspects):
            return []
        strain = abs(_residuals(evaluator, values))
        strained = suspects[strain[suspects] > 0]
        if not _is_met(evaluator, _compromise(evaluator, z, strained)[1], strained):
            suspects = strained
        for term in suspects[np.argsort(strain[suspects], kind="stable")]:
            others = suspects[suspects != term]
            if len(others) and not _is_met(evaluator, (attempt := _compromise(evaluator, z, others))[1], others):
                suspects, (z, values) = others, attempt
        values = _compromise(evaluator, z, suspects)[1]
        return [_miss(problem, int(term), values) for term in suspects]
    return [_miss(problem, int(term), values) for term in suspects if problem.decided_misses(values)[term]]


def _miss(problem: Problem, term: int, values: np.ndarray) -> Miss:
    others = next((members[:-1] for members in problem.alternatives if members[-1] == term), ())
    return Miss(problem.terms[term], values[term], tuple(Miss(problem.terms[other], values[other]) for other in others))


def _is_met(evaluator: Evaluator, values: np.ndarray, terms: np.ndarray) -> bool:
    return not evaluator.problem.decided_misses(values)[terms].any()


def _residuals(evaluator: Evaluator, values: np.ndarray) -> np.ndarray:
    problem = evaluator.problem
    with np.errstate(invalid="ignore"):
        linked, margin = problem.linked(values), MARGIN * problem.widths
        above = np.maximum(linked - problem.linked_high + margin, 0)
        below = np.maximum(problem.linked_low + margin - linked, 0)
        residuals = np.nan_to_num((above - below) / problem.widths, nan=FAILED, posinf=FAILED, neginf=-FAILED)
    return at_last_alternative(residuals, problem.alternatives)


def _compromise(evaluator: Evaluator, start: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The point that comes closest to meeting these terms, and all its values."""

    def residuals(z: np.ndarray) -> np.ndarray:
        return _residuals(evaluator, evaluator.evaluate(np.atleast_2d(z)).values)[:, terms]

    def gradients(z: np.ndarray) -> np.ndarray:
        return jacobian(residuals, z[None], GRADIENT_STEP)[1][0].T

    start = start.clip(-0.8 * REACH, 0.8 * REACH)
    with np.errstate(all="ignore"):
        z = least_squares(lambda z: residuals(z)[0], start, gradients, (-REACH, REACH), max_nfev=MOST_ITERATIONS).x
    return z, evaluator.evaluate(z[None]).values[0]
