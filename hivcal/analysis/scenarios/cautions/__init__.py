"""Says when a change does nothing, is overridden or can't be met, and why."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from hivcal.analysis.budgets.cautions import spending_cautions
from hivcal.analysis.scenarios.cautions.levels import Levels
from hivcal.analysis.scenarios.cautions.overrides import overridden, unmeasured
from hivcal.analysis.scenarios.cautions.shortfalls import of_goals, of_programmes
from hivcal.analysis.scenarios.cautions.words import listed
from hivcal.analysis.scenarios.counterfactuals import Answer, Question
from hivcal.analysis.scenarios.past import Past

MOST_CAUTIONS = 12  # of one scenario, which may have hundreds of variants
NO_EFFECT = (
    "The changes leave everything that is measured as it is in the baseline. Their levers act on nobody in those "
    "years, or on nothing that leads to the measures."
)


class Cautions:
    """For the variants of one posterior, whose sets have these `draws`."""

    def __init__(self, past: Past, draws: np.ndarray) -> None:
        self._model, self._levels, self._draws = past.study.model, Levels(past), draws
        self._past = past

    def of(self, question: Question, answer: Answer) -> list[str]:
        variant, draws = question.variant, self._draws.repeat(question.variant.samples)
        # A change gets one reason for doing nothing: the last of these that has one.
        by_change = unmeasured(variant) | self._levels.of_changes(variant, answer) | overridden(variant.changes)
        found = [
            *of_goals(self._model, question, answer, draws),
            *of_programmes(variant, answer, draws, self._levels),
            *(caution for _, caution in sorted(by_change.items())),
            *self._levels.of_products(variant, answer),
            *spending_cautions(self._past, variant, answer.unspent),
        ]
        is_the_same = np.array_equal(answer.scenario, answer.baseline, equal_nan=True)
        return [NO_EFFECT] if variant.changes and is_the_same and not (found or variant.is_a_control) else found


def of_variants(by_label: Mapping[str, Sequence[str]]) -> list[str]:
    """Each caution once, with the variants that it is about, unless that is all of them."""
    labels: dict[str, list[str]] = {}
    for label, cautions in by_label.items():
        for caution in cautions:
            labels.setdefault(caution, []).append(label)
    found = [
        caution if len(these) == len(by_label) else f"With {listed(these, 'or', '; ')}: {caution}"
        for caution, these in labels.items()
    ]
    if len(found) > MOST_CAUTIONS:
        return [*found[:MOST_CAUTIONS], f"{len(found) - MOST_CAUTIONS:,} more such warnings are left out."]
    return found
