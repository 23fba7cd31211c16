"""Finds where a model is off by more than chance explains, and by a margin that matters.

Each candidate is a part of the rows. It is tested by generalised least squares, for a level of its own or for a
difference from the other rows, with the sds of survey error integrated out.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from hivcal.analysis.fit_checks.residuals import SDS, Pool, sd_at, shares
from hivcal.inference.survey_error.surveys import linked

# A fit splits an error between the rows that have it and the rest, so to catch a factor of 1.5 these must be less.
LEAST_FACTOR = 1.25  # between some rows and the model
LEAST_CONTRAST = 1.3  # between that factor in some rows and in the others
LEAST_POINTS = 0.1  # of a proportion, which matter even where they are a small factor, as 80% is of 90%
LEAST_SHARE_OF_PEAK = 0.03  # so that the tiny values of an epidemic's first years can't fail a fit
FALSE_ALARM_RATE = 0.015  # for each family of candidates: levels, contrasts of people and contrasts of years
PERIODS = 8  # into which the years are cut
MOST_PATTERNS = 8  # in a pool
PLAINER = {"age": 1.15, "sex": 1.15, "group": 1.1}  # of two accounts of one misfit, the plainer is told
NEIGHBOURS, LEAST_OUTLIER = 4, 4.0  # an outlier is so many sds from the median of so many rows nearest in time
LEAST_FOR_A_MEDIAN, SD_OVER_MEDIAN = 15, 2.0  # it is 1.48 for normal errors, with room for the median's own error
FAMILIES = {"series": "level", "age": "people", "sex": "people", "group": "people", "time": "years"}

AGES = re.compile(r"(\d+)(?:-(\d+)|\+)")
SEXES = {"women": "women", "female": "women", "females": "women", "men": "men", "male": "men", "males": "men"}


@dataclass(frozen=True, eq=False)
class Candidate:
    """`inside` and `rest` say which of a pool's rows. With no `rest`, the rows inside are set against the model."""

    kind: str
    inside: np.ndarray
    rest: np.ndarray


@dataclass(frozen=True, eq=False)
class Pattern:
    kind: str
    inside: pd.DataFrame  # of a contrast, the part that is further from the model
    rest: pd.DataFrame


@dataclass(frozen=True, eq=False)
class _Test:
    """The effect is `weights @ residuals`, and takes away `shape` times itself."""

    candidate: Candidate
    weights: np.ndarray
    shape: np.ndarray
    sds: np.ndarray  # of the effect if the model is right, by the noise's sd and the offsets'
    shares: np.ndarray  # how likely each of those is

    def chance(self, residuals: np.ndarray) -> float:
        return float((self.shares * 2 * ndtr(-abs(self.weights @ residuals) / self.sds)).sum())


def factor_of(rows: pd.DataFrame) -> float:
    """The data over the model, in all."""
    return _ratio(rows.estimate.sum(), rows.model.sum())


def outliers_of(pool: Pool) -> pd.DataFrame:
    """Rows that are far from the rows around them, and from the model where those are not."""
    noise_variance, offset_variance = sd_at(pool.belief.noise, 0.9) ** 2, sd_at(pool.belief.offsets, 0.9) ** 2
    known, count = pool.fixed.diagonal(), len(pool.rows)
    jumps, variances, is_alone = np.full(count, np.nan), known + pool.spreads_of_the_model**2, np.zeros(count, bool)
    for row, nearest in _neighbours(pool):
        residual, around = pool.residuals[row], pool.residuals[nearest]
        usual, is_one_series = np.median(around), (pool.series[nearest] == pool.series[row]).all()
        jumps[row] = residual - usual
        variances[row] += np.median(known[nearest]) / len(nearest)
        if not is_one_series and pool.has_site[[row, *nearest]].any():
            variances[row] += offset_variance
        # One neighbour may be a slip too. Two that lean the same way make it the edge of a pattern.
        leaning = np.sort(np.sign(jumps[row]) * around)[-2]
        is_alone[row] = (is_one_series and pool.has_site[row]) or max(abs(usual), leaning) < abs(residual) / 3
    noise_variance *= 1 + 1 / NEIGHBOURS
    if np.isfinite(jumps).sum() >= LEAST_FOR_A_MEDIAN:  # which many slips can't inflate
        noise_variance = min(noise_variance, (SD_OVER_MEDIAN * np.nanmedian(abs(jumps))) ** 2)
    least = max(LEAST_OUTLIER, -ndtri(FALSE_ALARM_RATE / 2 / count)) * np.sqrt(variances + noise_variance * pool.learns)
    return pool.rows[is_alone & (abs(jumps) > np.maximum(least, math.log(LEAST_FACTOR)))]


def _neighbours(pool: Pool) -> Iterator[tuple[int, np.ndarray]]:
    """Each row with those nearest in time: of its series, or if that is too short, of its subject."""
    years = pool.rows.year.to_numpy()
    for row in range(len(years)):
        for kin in pool.series, pool.subjects:
            others = np.flatnonzero(kin == kin[row])
            if len(others := others[others != row]) >= 2:
                yield row, others[np.argsort(abs(years[others] - years[row]), kind="stable")[:NEIGHBOURS]]
                break


def patterns_of(pool: Pool) -> list[Pattern]:
    """The strongest first. Each is taken out of the residuals before the next is looked for.

    A pattern that only refines another, of the same kind and in the same subjects, isn't told.
    """
    candidates, sizes = list(_candidates(pool)), _Sizes(pool.rows)
    counts = Counter(FAMILIES[candidate.kind] for candidate in candidates)
    tests = [_test(pool, candidate) for candidate in candidates if sizes.looks_large(candidate)]
    residuals, variances = pool.residuals, pool.variances(sd_at(pool.belief.noise))
    found: dict[tuple[str, frozenset[str]], Pattern] = {}

    def stands(test: _Test) -> bool:
        is_significant = test.chance(residuals) < FALSE_ALARM_RATE / counts[FAMILIES[test.candidate.kind]]
        return is_significant and sizes.matters(test.candidate, float(test.weights @ residuals))

    def explained(test: _Test) -> float:
        effect = (test.weights @ residuals) * test.shape
        return float(((2 * residuals - effect) * effect / variances).sum()) * PLAINER.get(test.candidate.kind, 1)

    standing = [test for test in tests if test]
    for _ in range(MOST_PATTERNS):
        if not (standing := list(filter(stands, standing))):
            break
        strongest = max(standing, key=explained)
        residuals = residuals - (strongest.weights @ residuals) * strongest.shape
        parts = [pool.rows[strongest.candidate.inside], pool.rows[strongest.candidate.rest]]
        parts.sort(key=lambda rows: -abs(math.log(factor_of(rows))) if len(rows) else 0)
        kind, scope = strongest.candidate.kind, frozenset(pd.concat(parts).subject)
        found.setdefault((kind, scope), Pattern(kind, *parts))
    return list(found.values())


def _candidates(pool: Pool) -> Iterator[Candidate]:
    rows = pool.rows
    nobody, years = np.zeros(len(rows), bool), rows.year.to_numpy()
    for measure in rows.measure.unique():
        is_measured = (rows.measure == measure).to_numpy()
        scopes = [pool.subjects == subject for subject in np.unique(pool.subjects[is_measured])]
        for scope in [is_measured, *scopes] if len(scopes) > 1 else scopes:
            yield Candidate("series", scope, nobody)
            for is_then in _periods(years, scope):
                yield Candidate("time", is_then, scope & ~is_then)
        for kind, some, others in _divisions(list(rows.population[is_measured].unique())):
            inside, rest = (is_measured & rows.population.isin(these).to_numpy() for these in (some, others))
            yield Candidate(kind, inside, rest)


def _periods(years: np.ndarray, scope: np.ndarray) -> Iterator[np.ndarray]:
    """Each run of years that ends before the last, since a run to the last is the rest of one from the first."""
    distinct = np.unique(years[scope])
    starts = [part[0] for part in np.array_split(distinct, min(len(distinct), PERIODS))]
    for first, end in combinations(starts, 2):
        is_then = scope & (years >= first) & (years < end)
        if 2 <= is_then.sum() <= scope.sum() - 2:
            yield is_then


def _divisions(populations: list[str]) -> Iterator[tuple[str, frozenset[str], frozenset[str]]]:
    """Each way to set some of the populations against others: by sex, by age, or by any other label."""
    sexes, ages = {}, {}
    groups: dict[str, set[str]] = {}
    for population in populations:
        for label in population.split():
            if label in SEXES:
                sexes[population] = SEXES[label]
            elif band := AGES.fullmatch(label):
                ages[population] = int(band[1]), float(band[2] or "inf")
            elif label != "all":
                groups.setdefault(label, set()).add(population)

    def aged(first: float, last: float) -> set[str]:
        return {population for population, (low, high) in ages.items() if first <= low and high <= last}

    women = {population for population, sex in sexes.items() if sex == "women"}
    divisions = [("sex", women, set(sexes) - women)]
    for low, high in sorted(set(ages.values())):
        divisions.append(("age", aged(low, high), aged(0, low - 1) | aged(high + 1, math.inf)))
        divisions.append(("age", aged(0, low - 1), aged(low, math.inf)))
    divisions += [("group", members, set(populations) - members) for members in groups.values()]
    seen = set()
    for kind, some, others in divisions:
        if some and others and (pair := frozenset({frozenset(some), frozenset(others)})) not in seen:
            seen.add(pair)
            yield kind, frozenset(some), frozenset(others)


def _test(pool: Pool, candidate: Candidate) -> _Test | None:
    """None if the rows can't tell, as when no one subject has rows both in some years and outside them."""
    scope = candidate.inside | candidate.rest
    precisions, offset_variance = scope / pool.variances(sd_at(pool.belief.noise)), sd_at(pool.belief.offsets) ** 2

    def over_covariance(vector: np.ndarray) -> np.ndarray:
        """Near enough: the noise's correlation, if any, is left out of the weights, though not of their variance."""
        at_sites = precisions * pool.has_site
        pulls, totals = np.bincount(pool.series, at_sites * vector), np.bincount(pool.series, at_sites)
        return precisions * vector - at_sites * (offset_variance * pulls / (1 + offset_variance * totals))[pool.series]

    shape, parts = 1.0 * candidate.inside, candidate.inside + 2 * candidate.rest
    if candidate.rest.any():  # the level that both parts share is free: over time, each subject's own
        levels = pool.subjects if candidate.kind == "time" else np.zeros(len(scope), int)
        weights = over_covariance(1.0 * scope)
        shape -= scope * (np.bincount(levels, weights * shape) / np.bincount(levels, weights).clip(min=1e-300))[levels]
    if abs(shape).max() < 1e-9:
        return None
    weights = over_covariance(shape)
    weights /= weights @ shape

    known = weights @ pool.fixed @ weights + pool.variance_of_the_model(weights)
    of_noise = weights @ pool.learned @ weights
    of_offsets = (np.bincount(pool.series, weights * pool.has_site) ** 2).sum()
    sds = np.sqrt(known + of_noise * SDS[:, None] ** 2 + of_offsets * SDS**2)
    return _Test(candidate, weights, shape, sds, np.outer(shares(pool.noise_given(parts)), shares(pool.belief.offsets)))


class _Sizes:
    """Judges margins in the indicator's own values, since a large factor in the odds may be a small one in those."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self._estimates, self._model, self._peaks = (rows[name].to_numpy() for name in ("estimate", "model", "peak"))
        self._is_proportion = rows.is_proportion.to_numpy()
        self._linked = linked(self._model, self._is_proportion)

    def looks_large(self, candidate: Candidate) -> bool:
        """By the plain totals, which a reader can check."""
        inside, rest, estimates = candidate.inside, candidate.rest, self._estimates
        if not rest.any():
            return self._is_off(inside, estimates, LEAST_FACTOR)
        contrast = self._log_factor(inside, estimates) - self._log_factor(rest, estimates)
        is_either_off = any(self._is_off(part, estimates, math.sqrt(LEAST_CONTRAST)) for part in (inside, rest))
        return is_either_off and abs(contrast) >= math.log(LEAST_CONTRAST)

    def matters(self, candidate: Candidate, effect: float) -> bool:
        """By the effect that was tested, which weighs each row by its precision."""
        if not candidate.rest.any():
            return self._is_off(candidate.inside, self._moved(effect), LEAST_FACTOR)
        inside = self._log_factor(candidate.inside, self._moved(effect / 2))
        return abs(inside - self._log_factor(candidate.rest, self._moved(-effect / 2))) >= math.log(LEAST_CONTRAST)

    def _moved(self, effect: float) -> np.ndarray:
        return np.where(self._is_proportion, expit(self._linked + effect), np.exp(self._linked + effect))

    def _log_factor(self, part: np.ndarray, values: np.ndarray) -> float:
        return math.log(_ratio(values[part].sum(), self._model[part].sum()))

    def _is_off(self, part: np.ndarray, values: np.ndarray, least_factor: float) -> bool:
        gap = abs(values[part].sum() - self._model[part].sum())
        if self._is_proportion[part].all() and gap >= LEAST_POINTS * part.sum():
            return True
        is_large = abs(self._log_factor(part, values)) >= math.log(least_factor)
        return bool(is_large and gap >= LEAST_SHARE_OF_PEAK * self._peaks[part].sum())


def _ratio(data: float, model: float) -> float:
    """Kept finite and above 0, so that it has a log."""
    tiny = 1e-9 * max(data, model, 1e-100)
    return float(max(data, tiny) / max(model, tiny))
