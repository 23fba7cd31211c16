"""The value of information, by regression on the draws (Strong, Oakley and Brennan 2014; Strong et al. 2015).

Each option's net benefit is regressed on what would be learned. The fitted values are what one would then expect, so
the value is the mean of their best less the best of their means. The regression has each input, a cubic spline of its
rank and products of pairs, with ridge penalties that are chosen by cross-validation. That matters, as any noise that
is fitted counts as value.

Only so many inputs can have curves and products. They go first to those that forward selection finds to matter, and
one candidate has those inputs alone. So further inputs don't hide what fewer would have shown.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hivcal.analysis.economics.decisions import value_of_choosing_later
from hivcal.errors import HivcalError

FOLDS, RESAMPLES = 5, 40
FEWEST_DISTINCT_DRAWS = 30
PENALTIES = 10.0 ** np.arange(-7, 3.1, 0.5)  # for each draw
CURVATURES = (0.15, 1.0)  # scales of the curved terms beside the straight ones, which set their own penalty
KNOTS = np.r_[0, 0, 0, np.linspace(0, 1, 6), 1, 1, 1]
MOST_INPUTS_WITH_CURVES, MOST_INPUTS_WITH_PRODUCTS = 20, 8
MOST_SELECTED_TERMS, MOST_DIRECTIONS = 40, 3  # the second is of the ways in which the options' net benefits vary
CHANCE_OF_A_FALSE_TERM = 0.05


@dataclass(frozen=True)
class Estimate:
    value: float
    standard_error: float


def value_of_information(
    net_benefit: ArrayLike, learned: ArrayLike | None = None, *, groups: ArrayLike | None = None, seed: int = 1
) -> Estimate:
    """The expected gain from choosing an option only after learning something.

    `net_benefit` is by draw and option. `learned` has a row for each draw, of the parameters that would be known or of
    a study's simulated results. Without it, everything is learned. Copies of one draw share a number in `groups`.
    """
    benefit = np.asarray(net_benefit, float)
    inputs = np.empty((len(benefit), 0)) if learned is None else np.column_stack([np.asarray(learned, float)])
    if (
        benefit.ndim != 2
        or len(inputs) != len(benefit)
        or not (np.isfinite(benefit).all() and np.isfinite(inputs).all())
    ):
        raise HivcalError("the draws don't match, or aren't all finite", fix="Give tables with a row for each draw.")
    group = np.arange(len(benefit)) if groups is None else np.unique(np.asarray(groups), return_inverse=True)[1]
    count, rng = group.max() + 1, np.random.default_rng(seed)
    resamples = (rng.exponential(size=count)[group] for _ in range(RESAMPLES))  # the Bayesian bootstrap
    benefit = benefit - benefit[:, :1]  # what all options share can't change the choice
    perfect = value_of_choosing_later(benefit)
    if learned is None:
        return Estimate(perfect, float(np.std([value_of_choosing_later(benefit, w) for w in resamples], ddof=1)))

    if count < FEWEST_DISTINCT_DRAWS:
        problem = f"{count} distinct sets are too few to value information"
        raise HivcalError(problem, fix=f"It takes at least {FEWEST_DISTINCT_DRAWS}, and better 1,000.")
    inputs = inputs[:, np.ptp(inputs, axis=0) > 0]
    if not inputs.size:
        return Estimate(0.0, 0.0)
    regression = _Regression(inputs, benefit, rng.permutation(count)[group] % FOLDS, count)
    values = [value_of_choosing_later(regression.fitted(weights), weights) for weights in resamples]
    value = value_of_choosing_later(regression.fitted(np.ones(len(benefit))))
    return Estimate(min(value, perfect), float(np.std(values, ddof=1)))


class _Regression:
    def __init__(self, inputs: np.ndarray, outcomes: np.ndarray, folds: np.ndarray, distinct: int) -> None:
        designs = list(_designs(_standardised(inputs), outcomes, distinct))
        errors = np.array([_held_out_errors(design, outcomes, folds) for design in designs])  # design, penalty, option
        spreads = np.maximum(outcomes.var(axis=0), np.finfo(float).tiny)
        chosen = int((errors.min(axis=1) / spreads).sum(axis=1).argmin())
        self._design, self._outcomes = designs[chosen], outcomes
        self._penalties = PENALTIES[errors[chosen].argmin(axis=0)]

    def fitted(self, weights: np.ndarray) -> np.ndarray:
        ridge = _Ridge(self._design, self._outcomes, weights)
        return ridge.predict(self._design, self._penalties)


class _Ridge:
    """One decomposition serves every penalty."""

    def __init__(self, design: np.ndarray, outcomes: np.ndarray, weights: np.ndarray) -> None:
        weights = weights / weights.sum()
        self._centre, self._mean = weights @ design, weights @ outcomes
        weighted = (design - self._centre).T * weights
        self._variances, self._axes = np.linalg.eigh(weighted @ (design - self._centre))
        self._projected = self._axes.T @ (weighted @ (outcomes - self._mean))

    def predict(self, design: np.ndarray, penalties: np.ndarray | float) -> np.ndarray:
        slopes = self._axes @ (self._projected / (self._variances[:, None] + penalties))
        return self._mean + design @ slopes - self._centre @ slopes


def _held_out_errors(design: np.ndarray, outcomes: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """By penalty and option."""
    errors = np.zeros((len(PENALTIES), outcomes.shape[1]))
    for fold in range(FOLDS):
        is_held = folds == fold
        ridge = _Ridge(design[~is_held], outcomes[~is_held], np.ones(np.count_nonzero(~is_held)))
        held, wanted = design[is_held], outcomes[is_held]
        errors += [((ridge.predict(held, penalty) - wanted) ** 2).sum(axis=0) for penalty in PENALTIES]
    return errors


def _designs(inputs: np.ndarray, outcomes: np.ndarray, distinct: int) -> Iterator[np.ndarray]:
    count = inputs.shape[1]
    selected, pairs = _forward_selection(inputs, outcomes, distinct) if count > 1 else ([], [])
    everything = [*selected, *(index for index in range(count) if index not in selected)]
    for chosen in [everything, selected] if 0 < len(selected) < count else [everything]:
        straight = inputs[:, chosen]
        yield straight
        every_pair = dict.fromkeys([*combinations(sorted(chosen[:MOST_INPUTS_WITH_PRODUCTS]), 2), *pairs])
        curves = [_spline(inputs[:, index]) for index in chosen[:MOST_INPUTS_WITH_CURVES]]
        curved = np.column_stack([*curves, *(inputs[:, one] * inputs[:, other] for one, other in every_pair)])
        yield from (np.column_stack([straight, scale * curved]) for scale in CURVATURES)
    if pairs:
        yield np.column_stack([inputs[:, selected], *(inputs[:, one] * inputs[:, other] for one, other in pairs)])


def _forward_selection(
    inputs: np.ndarray, outcomes: np.ndarray, distinct: int
) -> tuple[list[int], list[tuple[int, int]]]:
    """The inputs, and the products of two, that explain more than chance would, from the one that explains most."""
    from scipy.special import chdtri

    draws, count = inputs.shape
    ranks = 2 * _ranks(inputs) - 1
    shapes = np.hstack([inputs, *np.polynomial.legendre.legvander(ranks, 3).transpose(2, 0, 1)[2:]])
    firsts, seconds = np.triu_indices(count, 1)
    directions = np.linalg.svd(outcomes - outcomes.mean(axis=0), full_matrices=False)[0][:, :MOST_DIRECTIONS]
    directions = directions[:, : np.linalg.matrix_rank(outcomes - outcomes.mean(axis=0))]
    if not directions.size:
        return [], []
    by_chance = chdtri(1, CHANCE_OF_A_FALSE_TERM / (directions.shape[1] * (shapes.shape[1] + len(firsts))))
    selected: list[int] = []
    pairs: list[tuple[int, int]] = []
    terms, is_taken = [np.ones((draws, 1))], np.zeros(shapes.shape[1] + len(firsts), bool)
    for _ in range(MOST_SELECTED_TERMS):
        basis = np.hstack(terms)
        residuals = directions - basis @ np.linalg.lstsq(basis, directions)[0]
        scores = np.max([_scores(shapes, inputs, residual) for residual in residuals.T], axis=0) * distinct / draws
        best = int(np.where(is_taken, 0, scores).argmax())
        if is_taken[best] or scores[best] < by_chance:
            break
        is_taken[best], pair = True, best - shapes.shape[1]
        entering = [best % count] if pair < 0 else [int(firsts[pair]), int(seconds[pair])]
        terms.append(shapes[:, [best]] if pair < 0 else inputs[:, entering].prod(axis=1, keepdims=True))
        pairs += [] if pair < 0 else [(entering[0], entering[1])]
        selected += [index for index in entering if index not in selected]
    return selected, pairs


def _scores(shapes: np.ndarray, inputs: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Of each shape and then each product: a score test's chi-squared, with the variance of White 1980."""
    pairs = np.triu_indices(inputs.shape[1], 1)
    sums = np.r_[residuals @ shapes, ((inputs.T * residuals) @ inputs)[pairs]]
    variances = np.r_[residuals**2 @ shapes**2, ((inputs.T**2 * residuals**2) @ inputs**2)[pairs]]
    return sums**2 / np.maximum(variances, np.finfo(float).eps ** 2)


def _spline(values: np.ndarray) -> np.ndarray:
    from scipy.interpolate import BSpline  # slow to import, and most evaluations don't need it

    return BSpline.design_matrix(_ranks(values[:, None]).ravel(), KNOTS, 3).toarray()


def _ranks(inputs: np.ndarray) -> np.ndarray:
    return pd.DataFrame(inputs).rank().to_numpy() / (len(inputs) + 1)


def _standardised(inputs: np.ndarray) -> np.ndarray:
    return (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
