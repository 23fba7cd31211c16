"""Regret, which is how much better each set could do with a split of its own; and what is worth learning."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from hivcal.analysis.budgets.lockstep import in_lockstep, under_each
from hivcal.analysis.budgets.search import Search
from hivcal.analysis.economics.information import FEWEST_DISTINCT_DRAWS, value_of_information

MOST_LEANINGS = 6  # programmes whose spending the choices after learning may lean towards, or away from
MOST_INPUTS_VALUED = 10
INFORMATION_COLUMNS = {"about": str, "value": float, "standard_error": float}


@dataclass(frozen=True)
class Hindsight:
    """By set: its own best split, and the regret of each rule. Searches are local, so regret is a lower bound."""

    splits: np.ndarray
    regrets: dict[str, np.ndarray]


def hindsight_of(
    search: Search, optima: Sequence[np.ndarray], rules: Mapping[str, np.ndarray], sets: np.ndarray
) -> Hindsight:
    """`optima` are the mean's, with the best first. To the `rules` is added the median set's own best split."""
    known = np.array([*optima, *rules.values()])
    values = under_each(search.outcome, known, sets)
    starts = known[values.argmin(axis=0)]
    accuracy = search.accuracy.for_one_set
    own = np.array(
        in_lockstep(search.outcome, [search.descent(one, sets[[i]], accuracy) for i, one in enumerate(starts)])
    )

    median = np.argsort(values[0], kind="stable")[len(sets) // 2]
    achieved = dict(zip(rules, values[len(optima) :], strict=True))
    achieved["median_set"] = under_each(search.outcome, [own[median]], sets)[0]
    least = np.min([search.outcome(own, sets), *values, achieved["median_set"]], axis=0)
    return Hindsight(own, {rule: outcomes - least for rule, outcomes in achieved.items()})


def worth_learning(
    search: Search, best: np.ndarray, hindsight: Hindsight, sets: np.ndarray, inputs: pd.DataFrame, copies: np.ndarray
) -> pd.DataFrame:
    """The mean outcome saved by knowing one input before choosing, with the most valuable first.

    `inputs` and `copies` have a row for each of the `sets`. The choice is among a few splits, so each is a lower bound.
    """
    inputs = inputs.loc[:, inputs.nunique() > 1]
    choices = search.bounds.distinct([best, *_leanings(hindsight.splits)])
    if len(np.unique(copies)) < FEWEST_DISTINCT_DRAWS or len(choices) < 2 or inputs.empty:
        return pd.DataFrame(columns=list(INFORMATION_COLUMNS)).astype(INFORMATION_COLUMNS)
    benefit = -under_each(search.outcome, choices, sets).T
    ranks, advantages = inputs.rank().to_numpy(), benefit[:, 1:] - benefit[:, :1]
    relevance = abs(((ranks - ranks.mean(axis=0)) / ranks.std(axis=0)).T @ advantages).max(axis=1)
    rows = [
        {"about": name} | asdict(value_of_information(benefit, inputs[[name]], groups=copies))
        for name in inputs.columns[np.argsort(-relevance, kind="stable")[:MOST_INPUTS_VALUED]]
    ]
    return pd.DataFrame(rows).sort_values("value", ascending=False, kind="stable", ignore_index=True)


def _leanings(own: np.ndarray) -> list[np.ndarray]:
    """For the programmes on which the sets disagree most, the mean split of the thirds that give it least and most."""
    third, leanings = max(len(own) // 3, 1), []
    for programme in np.argsort(-own.std(axis=0), kind="stable")[:MOST_LEANINGS]:
        ordered = own[np.argsort(own[:, programme], kind="stable")]
        leanings += [ordered[:third].mean(axis=0), ordered[-third:].mean(axis=0)]
    return leanings
