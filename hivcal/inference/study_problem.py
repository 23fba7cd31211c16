"""A study as a `Problem`, with early rejection."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hivcal.engine.batch import Batch, block_size
from hivcal.engine.indicators import Quantity, quantity
from hivcal.engine.sets import ParameterSets
from hivcal.inference.columns import SmoothFunction
from hivcal.inference.joint import joint_likelihood_of_terms
from hivcal.inference.likelihoods import log_density
from hivcal.inference.problem import ACCEPTED, Evaluation, Problem, Term, row_sums
from hivcal.inference.tabulated import SmoothSum, TabulatedDensities
from hivcal.inputs.study.loading import Study
from hivcal.inputs.study.priors import Prior
from hivcal.inputs.study.target import Target, count_between
from hivcal.lanes.layout import size_of

OUT_OF_RANGE, NUMERICAL_FAILURE = "a parameter outside its valid range", "numerical failure"
MOST_VALUES_AT_ONCE = 4_000_000  # draws times terms, or 32 MB, of which a block makes several copies
STATE_STEPS_A_MICROSECOND = 125  # in 64 bits; the bundled models are within a factor of 1.5 of it


def quantity_of(study: Study, target: Target) -> Quantity:
    return quantity(study.model, target.indicator, target.population, target.versus, target.partnership)


def _log_offset(prior: Prior) -> float:
    low, high = prior.span
    if not prior.is_bounded:
        return math.inf
    if prior.kind == "loguniform" or low < 0:
        return 100.0  # so large that the log is all but linear
    return min(max(low / (high - low), 0.1), 100.0)


class _Stop(NamedTuple):
    """What a simulation reads in one year: the values of `terms`, and then the totals of the windows that open."""

    year: float
    terms: slice
    quantities: tuple[Quantity, ...]
    closing: list[int]  # which of this year's terms are windows
    opening: list[int]  # the later terms whose windows start now


def _stops(targets: dict[int, Target], quantities: dict[int, Quantity]) -> list[_Stop]:
    """`targets` are by term, in order of year."""
    ending: dict[float, list[int]] = defaultdict(list)
    opening: dict[float, list[int]] = defaultdict(list)
    for term, target in targets.items():
        ending[target.year].append(term)
        if target.has_window:
            opening[target.from_year].append(term)
    stops = []
    for year in sorted({*ending, *opening}):
        terms = ending[year]
        read = tuple(quantities[term] for term in (*terms, *opening[year]))
        closing = [place for place, term in enumerate(terms) if targets[term].has_window]
        stops.append(
            _Stop(year, slice(terms[0], terms[-1] + 1) if terms else slice(0, 0), read, closing, opening[year])
        )
    return stops


class StudyProblem(Problem):
    """The terms are the study's relations, its fitted targets in order of year, and any sds that they learn.

    A `single` problem simulates in 32 bits.
    """

    def __init__(self, study: Study, step: float | None = None, single: bool = False) -> None:
        self.step, self.single = step or study.step, single
        self.study, self.block = study, block_size(study.model, Problem.block) * (2 if single else 1)
        terms = [Term(relation.text, high=-5e-324 if relation.is_strict else 0.0) for relation in study.relations]
        self._relations = slice(0, len(terms))
        fitted = dict(enumerate(study.targets.fitted, len(terms)))
        quantities = {term: quantity_of(study, target) for term, target in fitted.items()}
        terms += [self._term(target, quantities[term]) for term, target in fitted.items()]
        self._stops = _stops(fitted, quantities)
        self._learned = {term: t for term, t in fitted.items() if t.has_learned_spread and t.has_likelihood}
        spreads = dict.fromkeys(target.spread_parameter for target in self._learned.values())
        self._spreads = {name: term for term, name in enumerate(spreads, len(terms))}
        self._spread_terms = {term: self._spreads[target.spread_parameter] for term, target in self._learned.items()}
        terms += [Term(name, link="log") for name in spreads]
        self._assays = {term: target for term, target in fitted.items() if target.has_assay}
        self._is_detailed = any(one.needs_detail for one in quantities.values())
        super().__init__(len(study.priors.leaders), terms)
        self.block = min(self.block, max(MOST_VALUES_AT_ONCE // max(len(terms), 1) // 16 * 16, 32))
        self.has_likelihood = self.has_likelihood or bool(self._learned)
        self.names = [prior.column for prior in study.priors.leaders]
        self.log_offsets = np.array([_log_offset(prior) for prior in study.priors.leaders])
        self.reasons += [OUT_OF_RANGE, NUMERICAL_FAILURE]
        years = max(self._stops[-1].year - study.start_year, 0) if self._stops else 0
        integrating = size_of(study.model.state) * years / self.step / STATE_STEPS_A_MICROSECOND
        self.microseconds = Problem.microseconds + integrating / (2 if single else 1)

    def __reduce__(self) -> tuple[Any, ...]:
        return _problem_of, (self.study, self.step, self.single)

    def evaluate(self, points: np.ndarray, tolerance: float = math.inf) -> Evaluation:
        return self._evaluate(self.study.priors.sets_at(points), tolerance)

    def evaluate_normal(self, z: np.ndarray, tolerance: float = math.inf) -> Evaluation:
        return self._evaluate(self.study.priors.sets_at_normal(z), tolerance)

    @property
    def in_single_precision(self) -> StudyProblem:
        return _problem_of(self.study, self.study.screen_step or self.step, single=True)

    def log_densities(self, values: np.ndarray) -> np.ndarray:
        densities = super().log_densities(values)
        for term, target in self._learned.items():
            if density := log_density(target.given(values[:, self._spread_terms[term]]), self.study.likelihood_floor):
                densities[:, term] = density(values[:, term])
        return densities

    def log_likelihood(self, values: np.ndarray) -> np.ndarray:
        joint = joint_likelihood_of_terms(self.study)
        if joint.is_empty:
            return super().log_likelihood(values)
        total = joint.log_likelihood(values)
        if joint.independent:
            total += row_sums(self.log_densities(values)[:, [survey.column for survey in joint.independent]])
        return total

    def smooth_log_likelihood(self, typical: np.ndarray) -> SmoothFunction | None:
        joint = joint_likelihood_of_terms(self.study)
        if joint.is_empty and not self._learned:
            return None
        if not joint.independent:
            return joint.likeness(typical)
        terms = np.array([survey.column for survey in joint.independent])
        spreads = np.array([self._spread_terms.get(term, term) for term in terms])
        tabulated = TabulatedDensities(
            lambda linked: self.log_densities(self.unlinked(linked)), terms, spreads, typical
        )
        return tabulated if joint.is_empty else SmoothSum(joint.likeness(typical), tabulated)

    def evaluate_sets(self, sets: ParameterSets, tolerance: float = math.inf, refinement: int = 1) -> Evaluation:
        count = len(sets)
        values = np.full((count, len(self.terms)), np.nan, order="F")
        result = Evaluation(values, np.full(count, -np.inf), np.zeros(count), np.full(count, ACCEPTED))
        is_valid = self._is_valid(sets)
        self._reject(result, np.flatnonzero(~is_valid), OUT_OF_RANGE)
        if self.study.relations:
            excesses = np.column_stack([relation.excess(sets) for relation in self.study.relations])
            self._record(result, np.arange(count), self._relations, excesses)

        live = np.flatnonzero(is_valid & (result.miss <= tolerance))
        sets = sets if len(live) == count else sets.take(live)
        opened = np.empty_like(values)  # each window's running total at its start
        batch = Batch(
            self.study.model, sets, self.step, detailed=self._is_detailed, single=self.single, refinement=refinement
        )
        for stop in self._stops:
            if not len(batch.rows):
                return result
            batch.advance(stop.year)
            rows, failed = live[batch.rows], batch.failed
            self._reject(result, rows[failed], NUMERICAL_FAILURE)
            found, totals = np.hsplit(batch.observe(stop.quantities).T, [stop.terms.stop - stop.terms.start])
            if stop.closing:
                found[:, stop.closing] = count_between(
                    opened[rows, stop.terms][:, stop.closing], found[:, stop.closing]
                )
            if stop.opening:
                opened[rows[:, None], stop.opening] = totals
            self._record(result, rows, stop.terms, found)
            batch.keep(~failed & (result.miss[rows] <= tolerance))
        finished = live[batch.rows]
        for name, term in self._spreads.items():
            values[finished, term] = sets[name][batch.rows]
        result.log_likelihood[finished] = self.log_likelihood(values[finished])
        return result

    def _evaluate(self, sets: ParameterSets, tolerance: float) -> Evaluation:
        found = self.evaluate_sets(sets, tolerance)
        if self.single and len(failed := np.flatnonzero(np.isinf(found.miss))):  # which may be the precision's doing
            found[failed] = _problem_of(self.study, self.study.step).evaluate_sets(sets.take(failed), tolerance)
        return found

    def _term(self, target: Target, quantity: Quantity) -> Term:
        low, high = float(np.fmax(target.min, -math.inf)), float(np.fmin(target.max, math.inf))
        density = None if target.has_learned_spread else log_density(target, self.study.likelihood_floor)
        return Term(target.label, low, high, density, "logit" if quantity.is_proportion else "log", target.any_of)

    def _is_valid(self, sets: ParameterSets) -> np.ndarray:
        is_valid = np.ones(len(sets), bool)
        for prior in self.study.priors.sampled:
            if not prior.is_bounded and prior.column in sets.columns:
                is_valid &= prior.parameter.allows(sets[prior.column])
        return is_valid

    def _reject(self, result: Evaluation, rows: np.ndarray, reason: str) -> None:
        if len(rows):
            result.first_missed[rows[result.miss[rows] == 0]] = self.reasons.index(reason)
            result.miss[rows] = np.inf

    def _record(self, result: Evaluation, rows: np.ndarray, terms: slice, values: np.ndarray) -> None:
        for term, target in self._assays.items():
            if terms.start <= term < terms.stop:
                values[:, term - terms.start] = target.as_measured(values[:, term - terms.start])
        result.values[rows, terms] = values
        if not self.decides_constraint[terms].any():
            return
        misses = self.misses(values, terms)
        misses[:, ~self.decides_constraint[terms]] = 0
        for members in self.alternatives:  # no draw is rejected for them until it has reached the last
            if terms.start <= members[-1] < terms.stop:
                each = self.misses(result.values[np.ix_(rows, members)], members)
                misses[:, members[-1] - terms.start] = each.min(axis=1)
        before, added = result.miss[rows], row_sums(misses)
        is_first = (before == 0) & (added > 0)
        result.first_missed[rows[is_first]] = terms.start + (misses[is_first] > 0).argmax(axis=1)
        result.miss[rows] = before + added


@lru_cache(8)
def _problem_of(study: Study, step: float, single: bool = False) -> StudyProblem:
    return StudyProblem(study, step, single)
