"""A target as survey error sees it: on its link scale, in its group, at its site."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from hivcal.engine.indicators import quantity
from hivcal.inference.problem import NEAR_ZERO
from hivcal.inputs.study.error_groups import error_group_of
from hivcal.inputs.study.loading import Study
from hivcal.inputs.study.targets import Target

Site = tuple[str, str]  # what was measured among whom, and where


def linked(values: np.ndarray, is_proportion: np.ndarray | bool) -> np.ndarray:
    """The logit of a proportion, and the log of anything else."""
    odds = np.where(is_proportion, values / np.clip(1 - values, NEAR_ZERO, 1), values)
    return np.log(np.maximum(odds, NEAR_ZERO))


def unlinked(values: np.ndarray, is_proportion: bool) -> np.ndarray:
    return expit(values) if is_proportion else np.exp(values)


@dataclass(frozen=True)
class Survey:
    target: Target
    column: int  # of the model's values
    is_proportion: bool
    group: str

    @property
    def is_fitted(self) -> bool:
        return self.target.has_likelihood

    @property
    def site(self) -> Site | None:
        return (self.target.subject, self.target.site) if self.target.site and not self.is_modelled else None

    @property
    def series(self) -> Site:
        """Those along which noise may be correlated. The site may be empty."""
        return self.target.subject, self.target.site

    @property
    def learns_its_noise(self) -> bool:
        return math.isnan(self.own_sd)

    @property
    def is_modelled(self) -> bool:
        return self.target.data_kind == "model"

    @property
    def own_sd(self) -> float:
        """Of its extra noise, or NaN if that is learned. Another model's output has none unless it is given."""
        has_none = self.target.has_learned_spread or (self.is_modelled and math.isnan(self.target.extra_sd))
        return 0.0 if has_none else self.target.extra_sd

    @property
    def centre(self) -> float:
        """About where its likelihood peaks, on the link scale."""
        return self.place_of(self.target.estimate)

    @property
    def width(self) -> float:
        """About its sampling error, on the link scale."""
        estimate = self._inside(self.target.estimate)
        slope = estimate * (1 - estimate) if self.is_proportion else estimate
        return self.target.standard_error / slope / math.sqrt(self.target.weight or 1)

    def place_of(self, estimate: float) -> float:
        """Where an estimate from a survey like this lies on the link scale."""
        return float(linked(np.array(self._inside(estimate)), self.is_proportion))

    def _inside(self, estimate: float) -> float:
        """Moved off 0 and 1, which have no place on the link scale."""
        margin = self.target.standard_error / 2
        if self.is_proportion:
            margin = min(margin, 0.25)
            return min(max(estimate, margin), 1 - margin)
        return max(estimate, margin)


def surveys_of(study: Study, targets: Sequence[Target], first_column: int = 0) -> list[Survey]:
    model = study.model
    return [
        Survey(
            target,
            column,
            quantity(model, target.indicator, target.population, target.versus, target.partnership).is_proportion,
            error_group_of(model, target),
        )
        for column, target in enumerate(targets, first_column)
    ]
