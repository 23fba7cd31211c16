"""The likelihood of all of a study's surveys, and draws of the errors that it integrates out."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from hivcal.inference.columns import SmoothFunction
from hivcal.inference.survey_error.group import ErrorGroup
from hivcal.inference.survey_error.likeness import Likeness, likenesses_of
from hivcal.inference.survey_error.surveys import Site, Survey
from hivcal.inputs.study.error_groups import ErrorPriors


@dataclass(frozen=True)
class ErrorDraws:
    """One draw for each set, on the link scale, of whatever the fitted surveys taught something about."""

    extra_sds: dict[str, np.ndarray] = field(default_factory=dict)  # by group
    site_sds: dict[str, np.ndarray] = field(default_factory=dict)
    offsets: dict[Site, np.ndarray] = field(default_factory=dict)


class SurveyError:
    """`values` have a row for each set. Surveys that aren't fitted are passed over."""

    def __init__(
        self, surveys: Sequence[Survey], priors: ErrorPriors, floor: float = -math.inf, fineness: int = 1
    ) -> None:
        """`fineness` multiplies the nodes of the sds' grids, in draws of the sds themselves."""
        self._fineness = fineness
        members: dict[str, list[Survey]] = {}
        for survey in surveys:
            if survey.is_fitted:
                members.setdefault(survey.group, []).append(survey)
        self.groups = {name: ErrorGroup(rows, priors.of(name), floor) for name, rows in members.items()}

    def log_likelihood(self, values: np.ndarray) -> np.ndarray:
        total = np.zeros(len(values))
        if not len(values):
            return total
        for group in self.groups.values():
            total += group.log_likelihood(values)
            total[~np.isfinite(values[:, group.columns]).all(axis=1)] = -np.inf
        return total

    def log_conditionals(self, values: np.ndarray, subsets: Sequence[Collection[int]]) -> np.ndarray:
        """By set and subset of the columns: what the log-likelihood would lose without those surveys."""
        found = np.zeros((len(values), len(subsets)))
        for group in self.groups.values():
            rows = [np.flatnonzero(np.isin(group.columns, list(columns))) for columns in subsets]
            if touched := [index for index, members in enumerate(rows) if len(members)]:
                found[:, touched] += group.log_conditionals(values, [rows[index] for index in touched])
        return found

    def draw(self, values: np.ndarray, rng: np.random.Generator) -> ErrorDraws:
        draws = ErrorDraws()
        for name, group in self.groups.items():
            extra_sds, site_sds, offsets = group.draw(values, rng, self._fineness)
            if group.learners:
                draws.extra_sds[name] = extra_sds
            if group.sites:
                draws.site_sds[name] = site_sds
                draws.offsets.update(zip(group.sites, offsets.T, strict=True))
        return draws

    def likeness(self, typical: np.ndarray) -> SmoothFunction:
        """`typical` are linked values, near which it should be closest."""
        return Likeness(likenesses_of(self.groups.values(), typical))
