"""Where the model is off, which way and by how much, and what to try: the rows of `misfits.parquet`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields

import numpy as np
import pandas as pd

from hivcal.analysis.fit_checks.patterns import Pattern, factor_of, outliers_of, patterns_of
from hivcal.analysis.fit_checks.predictive import Predictor
from hivcal.analysis.fit_checks.residuals import Belief, Pool, residuals_table, sd_at
from hivcal.inputs.study.error_groups import ErrorPrior
from hivcal.inputs.study.loading import Study

NONE_AT_ALL = 1e-6  # of an estimate, where the model's value is as good as 0
NO_CHANCE = 5.0  # sampling errors
# An sd is beyond belief if it is surely above so many of its prior's means, or of the usual prior's if that is more.
# Clinics and cities really do differ by more than one survey does from the next.
MEANS_OF_NOISE, MEANS_OF_OFFSETS = 2.0, 4.0
SWITCHED_OFF, LEAST_SWITCHED_OFF = 2.0, 0.25  # a few rows have raised an sd so many times, and to at least so much
LEAST_BETWEEN_MODELS = 1.5  # a factor. Two sound models differ by more than a model and its data should
MOST_LISTED = 4

ADVICE = {
    "series": "Check those rows' units and populations, and whether the priors let the model reach them.",
    "time": "Let a rate change over those years, with more knots or wider priors, or see if the data's method changed.",
    "age": "Let risk, care or survival differ by age, or widen the priors that make them differ.",
    "sex": "Let risk, care or survival differ by sex, or widen the priors that make them differ.",
    "group": "Let risk or care differ between those groups, or check how the data define them.",
    "outlier": "Check it against its source, for a slip in its figure, unit or year.",
    "unreachable": "Correct their years, or the priors that rule them out, or set their use to validate.",
    "scatter": "Look for wrong rows, and for what the model lacks.",
    "switched_off": "Correct those rows, or set their use to validate, and fit again.",
    "validation": "If those rows are sound, fit them. If they are another model's output, say so under data_kind.",
    "other_model": "Find out which is right before you use this indicator. Data on it would settle that.",
}


@dataclass(frozen=True, eq=False)
class Misfit:
    """`size` is a factor: the data over the model; for a contrast, that over the other rows'; or the exp of an sd."""

    kind: str
    indicator: str
    population: str
    size: float
    targets: list[int]
    finding: str
    advice: str

    @classmethod
    def of(cls, kind: str, rows: pd.DataFrame, size: float, finding: str, advice: str = "") -> Misfit:
        indicators, populations = (", ".join(rows[column].unique()) for column in ("indicator", "population"))
        return cls(kind, indicators, populations, size, sorted(map(int, rows.index)), finding, advice or ADVICE[kind])

    @property
    def fails_the_fit(self) -> bool:
        return self.kind not in ("outlier", "other_model")

    @property
    def gravity(self) -> float:
        """Only for the order in which to tell them."""
        return min(abs(math.log(self.size)), 3) * math.sqrt(len(self.targets))


def misfits_table(misfits: Sequence[Misfit]) -> pd.DataFrame:
    types = {column.name: "str" for column in fields(Misfit)} | {"size": "float", "targets": "object"}
    return pd.DataFrame(map(asdict, misfits), columns=list(types)).astype(types)


def find_misfits(predictor: Predictor, allows_scatter: bool) -> list[Misfit]:
    """Those of fitted rows first. Unless it `allows_scatter`, fitted rows are taken to have only sampling error."""
    rows = residuals_table([s for s in predictor.surveys if s.is_fitted or s.target.use != "fit"], predictor.values)
    if rows.empty:
        return []
    found, beliefs = [], {}
    for (group, is_modelled, _), pooled in rows[rows.is_fitted].groupby(["group", "is_modelled", "source"]):
        prior = predictor.study.error_priors.of(str(group))
        if not allows_scatter:
            pooled = pooled.assign(own_sd=0.0)
        belief = Belief.of(prior) if allows_scatter else Belief.in_no_error()
        misfits, rest = _of_fitted(pooled, predictor, belief, prior)
        found += misfits
        if rest and allows_scatter and not is_modelled:
            beliefs[group] = rest.belief
    found.sort(key=lambda misfit: (misfit.kind != "unreachable", misfit.kind == "scatter", -misfit.gravity))

    of_validation: list[Misfit] = []
    for (group, *_), pooled in rows[~rows.is_fitted].groupby(["group", "is_modelled", "source"]):
        prior = predictor.study.error_priors.of(str(group))
        of_validation += _of_validation(pooled, predictor, beliefs.get(group, Belief.of(prior)), prior)
    return found + sorted(of_validation, key=lambda misfit: (misfit.kind == "other_model", -misfit.gravity))


def _of_fitted(
    rows: pd.DataFrame, predictor: Predictor, belief: Belief, prior: ErrorPrior
) -> tuple[list[Misfit], Pool | None]:
    """With the pool of the rows that aren't wild, if there are any."""
    is_unreachable = (rows.model <= NONE_AT_ALL * rows.estimate) & (rows.residual > NO_CHANCE * rows.error)
    found = [_unreachable(these) for _, these in rows[is_unreachable].groupby("indicator")]
    if is_unreachable.all():
        return found, None
    outliers, pool = _without_outliers(rows[~is_unreachable], predictor, belief, prior)
    found += [outlier(predictor.study, outliers.loc[[row]]) for row in outliers.index]
    found += [Misfit.of(pattern.kind, *_told(pattern)) for pattern in patterns_of(pool)]
    if not rows.is_modelled.iloc[0]:
        found += _scatter(rows, pool, predictor, prior)
    return found, pool


def _of_validation(rows: pd.DataFrame, predictor: Predictor, belief: Belief, prior: ErrorPrior) -> Iterator[Misfit]:
    for pattern in patterns_of(_without_outliers(rows, predictor, belief, prior)[1]):
        if not rows.is_modelled.iloc[0]:
            yield Misfit.of("validation", *_told(pattern))
        elif abs(math.log(factor_of(pattern.inside))) >= math.log(LEAST_BETWEEN_MODELS):
            yield Misfit.of("other_model", *_told(pattern))


def _without_outliers(
    rows: pd.DataFrame, predictor: Predictor, belief: Belief, prior: ErrorPrior
) -> tuple[pd.DataFrame, Pool]:
    """A curve has no lone slips: a row that stands out is part of its shape."""
    pool = Pool(rows, predictor.values, belief, prior.correlation_years)
    outliers = rows[:0] if rows.is_modelled.iloc[0] else outliers_of(pool)
    if not 0 < len(outliers) < len(rows):
        return rows[:0], pool
    return outliers, Pool(rows.drop(outliers.index), predictor.values, belief, prior.correlation_years)


def _scatter(rows: pd.DataFrame, rest: Pool, predictor: Predictor, prior: ErrorPrior) -> Iterator[Misfit]:
    """Of the sds that the fit learned. Without survey error, of those that it would have."""
    group, errors, usual = rows.group.iloc[0], predictor.errors, ErrorPrior()
    wild = rows.drop(rest.rows.index)
    for what, learned, of_the_rest, most in (
        ("rows", errors.extra_sds, rest.belief.noise, MEANS_OF_NOISE * max(prior.mean_extra_sd, usual.mean_extra_sd)),
        ("sites", errors.site_sds, rest.belief.offsets, MEANS_OF_OFFSETS * max(prior.mean_site_sd, usual.mean_site_sd)),
    ):
        least = median = sd_at(of_the_rest)
        key = "mean_extra_sd" if what == "rows" else "mean_site_sd"
        if group in learned:
            least, median = np.quantile(learned[group], [0.025, 0.5])
        elif predictor.study.survey_error:
            continue
        finding = f"The {what} of {group} scatter about the model by a factor of {math.exp(median):.2g}"
        is_raised = least > max(SWITCHED_OFF * sd_at(of_the_rest), LEAST_SWITCHED_OFF)
        if what == "rows" and len(wild) and is_raised:
            cause = f"because of {_counted(wild)} ({_years(wild)}), so the other {len(rest.rows):,} count for little"
            yield Misfit.of("scatter", wild, math.exp(median), f"{finding}, {cause}.", ADVICE["switched_off"])
        elif least > most:
            if_real = f" If such scatter is real, raise {key} under [survey-error]." if group in learned else ""
            finding += ", so they say next to nothing." if group in learned else "."
            yield Misfit.of("scatter", rows, math.exp(median), finding, ADVICE["scatter"] + if_real)


def _unreachable(rows: pd.DataFrame) -> Misfit:
    finding = f"{_subject(rows)}: the model has none in {_years(rows)}, where {_counted(rows)} found some."
    return Misfit.of("unreachable", rows, math.inf, finding)


def outlier(study: Study, row: pd.DataFrame) -> Misfit:
    label = study.targets.rows[row.index[0]].label_with_site
    finding = f"{label} is {figure(row.estimate.sum())}, where the model has {figure(row.model.sum())}."
    return Misfit.of("outlier", row, factor_of(row), finding)


def _told(pattern: Pattern) -> tuple[pd.DataFrame, float, str]:
    """Its rows, its size and its sentence."""
    inside, rest, factor = pattern.inside, pattern.rest, factor_of(pattern.inside)
    whose = "the other model's values" if inside.is_modelled.iloc[0] else "the data"
    off = f"the model is too {'low' if factor > 1 else 'high'}"
    if inside.is_modelled.iloc[0]:
        off = f"this model is {'lower' if factor > 1 else 'higher'}"
    times = f"{whose} are {_times(factor)} its own"
    if pattern.kind == "series":
        return inside, factor, f"{_subject(inside)}: {off} over {_counted(inside)} of {_years(inside)}: {times}."
    if pattern.kind == "time":
        about, here, there = f"{_subject(inside)}, over time", f"in {_years(inside, rest)}", "in other years"
    else:
        about = f"{inside.indicator.iloc[0]}, by {pattern.kind}"
        here, there = (f"for {_people(part, other)}" for part, other in ((inside, rest), (rest, inside)))
    sentence = f"{about}: {off} {here}, where {times}, against {_times(factor_of(rest))} {there}."
    return inside, factor / factor_of(rest), sentence


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _times(factor: float) -> str:
    if not 1e-3 < factor < 1e3:
        return "over 1,000 times" if factor > 1 else "under 0.001 times"
    return f"{factor:.0f} times" if factor >= 10 else f"{factor:#.2g} times"


def _counted(rows: pd.DataFrame) -> str:
    return "1 row" if len(rows) == 1 else f"{len(rows):,} rows"


def _subject(rows: pd.DataFrame) -> str:
    subjects = rows.subject.unique()
    return str(subjects[0]) if len(subjects) == 1 else f"{rows.indicator.iloc[0]}, in {len(subjects)} populations"


def _people(rows: pd.DataFrame, others: pd.DataFrame) -> str:
    """By the labels that set them apart from the others."""
    own, theirs = (dict.fromkeys(" ".join(part.population.unique()).split()) for part in (rows, others))
    return _listed([label for label in own if label not in theirs] or list(rows.population.unique()))


def _years(rows: pd.DataFrame, others: pd.DataFrame | None = None) -> str:
    """A few by name, and more as spans, which any `others` between them break."""
    years = sorted({math.floor(year) for year in rows.year})
    if len(years) <= 3:
        return _listed(list(map(str, years)))
    runs = [rows] if others is None else [rows[rows.year < others.year.min()], rows[rows.year > others.year.min()]]
    spans = [(math.floor(run.year.min()), math.floor(run.year.max())) for run in runs if len(run)]
    return _listed([f"{first} to {last}" if last > first else str(first) for first, last in spans])


def _listed(names: list[str]) -> str:
    if len(names) > MOST_LISTED:
        names = [*names[: MOST_LISTED - 1], f"{len(names) - MOST_LISTED + 1} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
