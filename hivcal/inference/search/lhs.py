"""The papers' search: simulate a Latin hypercube, and keep what meets every constraint."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hivcal.inference.control import Deadline
from hivcal.inference.problem import Evaluation, Problem
from hivcal.inference.screening import screen
from hivcal.inference.search.hypercube import Hypercube

SCREENED_TOGETHER = 4  # blocks, which spreads the cost of confirming


@dataclass(frozen=True)
class Found:
    """The accepted draws of some part of a search, and how many of the others each reason was first to reject."""

    tried: int
    draws: np.ndarray
    points: np.ndarray
    log_likelihood: np.ndarray
    rejections: np.ndarray


def count_rejections(problem: Problem, evaluation: Evaluation) -> np.ndarray:
    return np.bincount(evaluation.first_missed[~evaluation.accepted], minlength=len(problem.reasons))


def search_rows(problem: Problem, single: Problem | None, cube: Hypercube, deadline: Deadline, rows: range) -> Found:
    """It tries only the first of the rows if the deadline passes. `single` screens them, in single precision."""
    kept = [(np.empty(0, np.int64), np.empty((0, problem.dimensions)), np.empty(0))]
    tried, rejections = 0, np.zeros(len(problem.reasons), np.int64)
    together = problem.block * (SCREENED_TOGETHER if single else 1)
    for first in rows[::together]:
        if deadline.has_passed:
            break
        points = cube.rows(first, min(first + together, rows.stop))
        evaluation = screen(problem, single, points) if single else problem.evaluate(points, tolerance=0.0)
        accepted = np.flatnonzero(evaluation.accepted)
        kept.append((first + accepted, points[accepted], evaluation.log_likelihood[accepted]))
        tried, rejections = tried + len(points), rejections + count_rejections(problem, evaluation)
    draws, points, log_likelihood = map(np.concatenate, zip(*kept, strict=True))
    return Found(tried, draws, points, log_likelihood, rejections)
