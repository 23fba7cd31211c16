"""The seam between models and samplers: points of the unit cube go in; values, likelihoods and misses come out."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Literal, Self

import numpy as np

from hivcal.inference.columns import SmoothFunction
from hivcal.inference.gaussian import to_cube

Link = Literal["identity", "log", "logit"]
ACCEPTED = -1
NEAR_ZERO = 1e-15  # links treat anything smaller as this
FEW_DIMENSIONS = 30  # up to which a population's own covariance can be trusted
CHEAP, SLOW = 30.0, 600.0  # microseconds a simulation


@dataclass(frozen=True)
class Term:
    """One value of a simulation, with its constraint and its part of the log-likelihood.

    `link` is the scale on which the value is most nearly linear in the parameters. Terms with the same `any_of` are
    alternatives: together they are one constraint, which is missed by as much as the nearest of them is.
    """

    label: str
    low: float = -math.inf
    high: float = math.inf
    log_density: Callable[[np.ndarray], np.ndarray] | None = None
    link: Link = "identity"
    any_of: str = ""

    @property
    def is_constraint(self) -> bool:
        return self.low > -math.inf or self.high < math.inf


@dataclass(frozen=True)
class Evaluation:
    """A row for each point. A point that was rejected early has NaN for its later values, and no likelihood."""

    values: np.ndarray
    log_likelihood: np.ndarray
    miss: np.ndarray  # summed over the constraints, each in units of its width; 0 exactly when all are met
    first_missed: np.ndarray  # an index of the problem's `reasons`, or ACCEPTED

    def __len__(self) -> int:
        return len(self.miss)

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def __setitem__(self, rows: np.ndarray, other: Self) -> None:
        for column in fields(self):
            getattr(self, column.name)[rows] = getattr(other, column.name)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(cls)))

    @property
    def accepted(self) -> np.ndarray:
        return self.miss == 0


class Problem(ABC):
    """The prior is uniform on the cube. The posterior is the prior, cut to the constraints, times the likelihood."""

    block = 16_384  # the most points to evaluate at once
    microseconds = 3.0  # about how long one takes on a typical core, which guides the samplers' choices

    def __init__(self, dimensions: int, terms: Sequence[Term]) -> None:
        self.dimensions, self.terms = dimensions, tuple(terms)
        self.names = [f"dimension {axis + 1}" for axis in range(dimensions)]
        # For a bounded axis, what to add to its percentile so that the sum is about proportional to the parameter.
        self.log_offsets = np.full(dimensions, np.inf)
        self.reasons = [term.label for term in terms]  # why a draw may be rejected; a subclass may add more
        self.low, self.high = np.array([term.low for term in terms]), np.array([term.high for term in terms])
        self.is_constraint = np.array([term.is_constraint for term in terms], bool)
        self.alternatives = _alternatives(terms)
        self.decides_constraint = self.is_constraint.copy()  # of alternatives, only the last does
        for members in self.alternatives:
            self.decides_constraint[members[:-1]] = False
            self.reasons[members[-1]] = " or ".join(terms[member].label for member in members)
        self.has_likelihood = any(term.log_density for term in terms)
        self._is_logit = np.array([term.link == "logit" for term in terms], bool)
        self._is_log = self._is_logit | np.array([term.link == "log" for term in terms], bool)

        # A bound at the end of a link's range, such as a prevalence of at least 0, is no bound on that scale.
        self.linked_low = np.where(self._is_log & (self.low <= 0), -np.inf, self.linked(self.low))
        self.linked_high = np.where(self._is_logit & (self.high >= 1), np.inf, self.linked(self.high))
        width = self.linked_high - self.linked_low
        self.widths = np.where(np.isfinite(width) & (width > 0), width, 1.0)

    @abstractmethod
    def evaluate(self, points: np.ndarray, tolerance: float = math.inf) -> Evaluation:
        """Simulate each row of `points`. A point whose miss exceeds `tolerance` may be abandoned there."""

    def evaluate_normal(self, z: np.ndarray, tolerance: float = math.inf) -> Evaluation:
        """The same in probit coordinates. The cube ends at 8 sd, so a problem whose priors go further overrides it."""
        return self.evaluate(to_cube(z), tolerance)

    @property
    def is_small(self) -> bool:
        """Whether thoroughness costs only seconds."""
        return self.microseconds < CHEAP and self.dimensions <= FEW_DIMENSIONS

    @property
    def is_slow(self) -> bool:
        return self.microseconds >= SLOW

    @property
    def in_single_precision(self) -> Problem:
        """A quicker problem with nearly the same values."""
        return self

    @property
    def rough(self) -> Problem:
        """The first release's name for `in_single_precision`."""
        return self.in_single_precision

    def linked(self, values: np.ndarray, terms: slice | np.ndarray = slice(None)) -> np.ndarray:
        odds = np.where(self._is_logit[terms], values / np.clip(1 - values, NEAR_ZERO, 1), values)
        return np.where(self._is_log[terms], np.log(np.maximum(odds, NEAR_ZERO)), values)

    def unlinked(self, linked: np.ndarray) -> np.ndarray:
        odds = np.exp(np.minimum(linked, 700))
        return np.where(self._is_logit, odds / (1 + odds), np.where(self._is_log, odds, linked))

    def misses(self, values: np.ndarray, terms: slice | np.ndarray = slice(None)) -> np.ndarray:
        """How far each value is outside its own bounds, whatever its alternatives do. NaN misses by infinity."""
        with np.errstate(invalid="ignore", over="ignore"):
            linked = self.linked(values, terms)
            distance = np.maximum(self.linked_low[terms] - linked, linked - self.linked_high[terms])
            distance = np.where(np.isnan(distance), np.inf, np.maximum(distance / self.widths[terms], 1e-300))
        is_met = ((values >= self.low[terms]) & (values <= self.high[terms])) | ~self.is_constraint[terms]
        return np.where(is_met, 0.0, distance)

    def counted_misses(self, values: np.ndarray) -> np.ndarray:
        """What each term adds to a point's miss. Of alternatives, only the nearest adds anything."""
        return only_nearest(self.misses(values), self.alternatives)

    def decided_misses(self, values: np.ndarray) -> np.ndarray:
        """The same, but with the miss of alternatives at the last of them, where it is first known."""
        return at_last_alternative(self.misses(values), self.alternatives)

    def log_densities(self, values: np.ndarray) -> np.ndarray:
        densities = np.zeros(values.shape, order="F")
        with np.errstate(all="ignore"):
            for index, term in enumerate(self.terms):
                if term.log_density:
                    densities[:, index] = term.log_density(values[:, index])
        return np.where(np.isnan(densities), -np.inf, densities)

    def log_likelihood(self, values: np.ndarray) -> np.ndarray:
        return row_sums(self.log_densities(values))

    def smooth_log_likelihood(self, typical: np.ndarray) -> SmoothFunction | None:
        """For a likelihood that isn't a sum over the terms: a quick approximation near these linked values.

        It only shapes proposals, so it needn't be exact.
        """
        return None


def _alternatives(terms: Sequence[Term]) -> list[np.ndarray]:
    """For each constraint that any of several terms can meet, their places in order."""
    places: dict[str, list[int]] = {}
    for place, term in enumerate(terms):
        if term.any_of:
            places.setdefault(term.any_of, []).append(place)
    return [np.array(members) for members in places.values()]


def only_nearest(distances: np.ndarray, alternatives: Sequence[np.ndarray]) -> np.ndarray:
    """Each term's signed distance from its bounds, with 0 for all alternatives but the nearest."""
    if not alternatives:
        return distances
    kept = distances.copy()
    for members in alternatives:
        is_nearest = abs(distances[..., members]).argmin(axis=-1, keepdims=True) == np.arange(len(members))
        kept[..., members] = np.where(is_nearest, distances[..., members], 0)
    return kept


def at_last_alternative(distances: np.ndarray, alternatives: Sequence[np.ndarray]) -> np.ndarray:
    """The same distances, with the size of the nearest alternative's in the place of the last, and 0 for the rest."""
    if not alternatives:
        return distances
    decided = distances.copy()
    for members in alternatives:
        decided[..., members] = 0
        decided[..., members[-1]] = abs(distances[..., members]).min(axis=-1)
    return decided


def row_sums(table: np.ndarray) -> np.ndarray:
    """Summed in one order whatever the shape, which `sum` doesn't promise, so a row's result is its own."""
    return np.cumsum(table, axis=1)[:, -1] if table.shape[1] else np.zeros(len(table))


class FunctionProblem(Problem):
    """A problem whose values come from a plain function of the points."""

    def __init__(self, dimensions: int, terms: Sequence[Term], function: Callable[[np.ndarray], np.ndarray]) -> None:
        super().__init__(dimensions, terms)
        self._function = function

    def evaluate(self, points: np.ndarray, tolerance: float = math.inf) -> Evaluation:
        values = self._function(points)
        misses = self.decided_misses(values)
        first_missed = np.where(misses.any(axis=1), (misses > 0).argmax(axis=1), ACCEPTED)
        return Evaluation(values, self.log_likelihood(values), row_sums(misses), first_missed)
