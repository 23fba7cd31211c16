"""A study's priors, which map a sampler's coordinates to parameter sets."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from hivcal.engine import Parameter, Series
from hivcal.engine.sets import ParameterSets, split_column
from hivcal.inputs.distributions import Distribution, Empirical
from hivcal.inputs.study.walks import Step, percentiles_seeded_by
from hivcal.inputs.uncertainty import BOUNDED, span_of

MARGINAL_DRAWS = 4096  # which place a knot's 95% interval to within 0.05 sd


@dataclass(frozen=True)
class Prior:
    """For a knot of a walk, `step` makes the values, and `distribution` is only their marginal, to show."""

    column: str
    parameter: Parameter
    kind: str
    distribution: Distribution | float  # a float if it is fixed
    tie: str = ""
    description: str = field(default="", compare=False)
    step: Step | None = None

    @property
    def is_bounded(self) -> bool:
        return self.kind in BOUNDED

    @property
    def year(self) -> float | str | None:
        return split_column(self.column)[1]

    def quantile(self, percentile: np.ndarray) -> np.ndarray:
        if isinstance(self.distribution, float):
            return np.full_like(percentile, self.distribution)
        return self.distribution.quantile(percentile)

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        if isinstance(self.distribution, float):
            return np.full_like(z, self.distribution)
        return self.distribution.from_normal(z)

    def percentile_of(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `quantile`. A given set may be beyond the prior's ends, and then counts as at them."""
        if isinstance(self.distribution, float):
            return np.full_like(values, 0.5)
        return self.distribution.cdf(values)

    def to_normal(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `from_normal`. It is infinite at the prior's ends."""
        if isinstance(self.distribution, float):
            return np.zeros_like(values)
        return self.distribution.to_normal(values)

    @property
    def span(self) -> tuple[float, float]:
        """Its bounds, or if it has none its central 99%."""
        low, high = span_of(self.kind, self.distribution)
        return float(f"{low:.14g}"), float(f"{high:.14g}")  # without the rounding of exp(log(high))


@dataclass(frozen=True)
class Priors:
    """The rows are in the model's order, so the order of the table changes no result.

    A walk's steps after `last_data_year` are no dimensions, as the data can say nothing of them. Each set draws its
    own from the prior, with its other coordinates as the seed, so a set is still a function of its point.
    """

    rows: tuple[Prior, ...]
    warnings: tuple[str, ...] = ()
    last_data_year: float = math.inf

    @cached_property
    def by_column(self) -> dict[str, Prior]:
        return {prior.column: prior for prior in self.rows}

    @cached_property
    def fixed(self) -> dict[str, float]:
        return {prior.column: prior.distribution for prior in self.rows if isinstance(prior.distribution, float)}

    @cached_property
    def sampled(self) -> list[Prior]:
        return [prior for prior in self.rows if prior.column not in self.fixed]

    @cached_property
    def axes(self) -> list[int]:
        """Each sampled row's coordinate. Tied rows share one. Those that are no dimensions come last."""
        keys = [_coordinate_of(prior) for prior in self.sampled]
        seen = [_coordinate_of(prior) for prior in self._seen_by_data]
        order = {key: axis for axis, key in enumerate(dict.fromkeys([*seen, *keys]))}
        return [order[key] for key in keys]

    @cached_property
    def leaders(self) -> list[Prior]:
        """The first row of each dimension."""
        first: dict[tuple[object, ...], Prior] = {}
        for prior in self._seen_by_data:
            first.setdefault(_coordinate_of(prior), prior)
        return list(first.values())

    def sets_at(self, points: np.ndarray) -> ParameterSets:
        """At points of the unit cube."""
        return self._sets(np.hstack([points, self._later_steps(points)]), Prior.quantile, ndtri)

    def sets_at_normal(self, z: np.ndarray) -> ParameterSets:
        """At points of the space in which the prior is a standard normal. These reach further into its tails."""
        return self._sets(np.hstack([z, ndtri(self._later_steps(z))]), Prior.from_normal, np.positive)

    def points_of(self, sets: ParameterSets) -> np.ndarray:
        """The inverse of `sets_at`."""
        return self._coordinates(sets, Prior.percentile_of, ndtr)

    def normal_of(self, sets: ParameterSets) -> np.ndarray:
        """The inverse of `sets_at_normal`."""
        return self._coordinates(sets, Prior.to_normal, np.positive)

    def with_marginals(self) -> Priors:
        """With the distribution of each knot of a walk, as simulation finds it."""
        steps = [prior.step for prior in self.rows if prior.step]
        if not steps:
            return self
        needed = {column for step in steps for column in (step.previous, step.yearly_sd)}
        walks = Priors(tuple(prior for prior in self.rows if prior.step or prior.column in needed))
        z = np.random.default_rng(0).standard_normal((MARGINAL_DRAWS // 2, len(walks.leaders)))
        sets = walks.sets_at_normal(np.vstack([z, -z]))

        def with_marginal(prior: Prior) -> Prior:
            values = sets[prior.column]
            return replace(prior, distribution=Empirical(values[~np.isnan(values)]))

        return replace(self, rows=tuple(with_marginal(prior) if prior.step else prior for prior in self.rows))

    @cached_property
    def _seen_by_data(self) -> list[Prior]:
        return [prior for prior in self.sampled if not self._is_after_data(prior)]

    def _is_after_data(self, prior: Prior) -> bool:
        """A knot shapes its series from the knot before on, or if that is cubic, from the one before that."""
        step = prior.step
        if step and isinstance(prior.parameter, Series) and prior.parameter.shape == "cubic":
            step = self.by_column[step.previous].step
        if not step:
            return False
        year = self.by_column[step.previous].year
        return isinstance(year, float) and year >= self.last_data_year

    def _later_steps(self, coordinates: np.ndarray) -> np.ndarray:
        count = len(set(self.axes)) - len(self.leaders)
        return percentiles_seeded_by(coordinates, count) if count else np.empty((len(coordinates), 0))

    def _sets(
        self, coordinates: np.ndarray, value_at: Callable[[Prior, np.ndarray], np.ndarray], as_normal: np.ufunc
    ) -> ParameterSets:
        columns = tuple(prior.column for prior in self.sampled)
        varying = np.empty((len(columns), len(coordinates)))
        known: dict[str, Any] = self.fixed | dict(zip(columns, varying, strict=True))
        rows = list(zip(self.sampled, self.axes, varying, strict=True))
        for prior, axis, values in rows:
            if not prior.step:
                values[:] = value_at(prior, coordinates[:, axis])
        for prior, axis, values in rows:  # a walk needs its first knot and its step size
            if prior.step:
                values[:] = prior.step.from_normal(as_normal(coordinates[:, axis]), known)
        return ParameterSets(columns, varying, self.fixed)

    def _coordinates(
        self, sets: ParameterSets, place_of: Callable[[Prior, np.ndarray], np.ndarray], from_normal: np.ufunc
    ) -> np.ndarray:
        coordinates = np.empty((len(sets), len(self.leaders)))
        for axis, prior in enumerate(self.leaders):
            values = sets[prior.column]
            coordinates[:, axis] = (
                from_normal(prior.step.to_normal(values, sets)) if prior.step else place_of(prior, values)
            )
        return coordinates


def _coordinate_of(prior: Prior) -> tuple[object, ...]:
    """Tied walks take the same steps, year by year."""
    if not prior.tie:
        return "", prior.column
    return prior.tie, prior.year if prior.step else ""
