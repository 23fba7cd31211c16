"""A posterior beside its data and its priors. The tables hold all that a report needs, so it runs no model."""

from __future__ import annotations

from dataclasses import asdict, fields, replace

import numpy as np
import pandas as pd

from hivcal.analysis.fit_checks.learning import Placing
from hivcal.analysis.quantiles import summarise
from hivcal.analysis.simulation import follow, read
from hivcal.engine.indicators import Subject, output_series, quantity
from hivcal.engine.sets import ParameterSets
from hivcal.inference.control import Map
from hivcal.inference.likelihoods import log_density
from hivcal.inputs.study.loading import Study
from hivcal.inputs.study.target import CUMULATIVE, Target, count_between

KEY_INDICATORS = ("prevalence", "incidence", "diagnosed", "on_art", "suppressed")
KEY_TOTALS = ("infections", "deaths", "cumulative_infections")
PERCENTILES = np.linspace(0, 1, 51)


def subject_of(target: Target) -> Subject:
    return Subject(target.indicator, target.population, target.versus, target.partnership)


def curve_of(target: Target) -> Subject:
    """What a target is drawn beside. For a count between two times, that is the number a year."""
    subject = subject_of(target)
    return subject._replace(indicator=target.indicator.removeprefix(CUMULATIVE)) if target.has_window else subject


def key_subjects(study: Study) -> list[Subject]:
    model = study.model
    subjects = [Subject(name, population) for name in KEY_INDICATORS for population in model.reported]
    subjects += [Subject(name) for name in (*KEY_TOTALS, *(own.name for own in model.indicators))]
    given = {Subject(*pair) for pair in output_series(model)} | {Subject(one.name) for one in model.outputs}
    return [subject for subject in dict.fromkeys(subjects) if subject in given]


def headline_year(study: Study) -> float:
    """The year of the latest data. Another model's output may be a projection, so it is the last resort."""
    rows = study.targets.fitted or study.targets.rows
    return max(target.year for target in [row for row in rows if row.data_kind != "model"] or rows)


def key_outputs(study: Study, sets: ParameterSets, map: Map = map) -> dict[str, np.ndarray]:
    year, subjects = headline_year(study), key_subjects(study)
    values = follow(study, sets, [year], [quantity(study.model, *subject) for subject in subjects], map)
    labels = [Target(year, subject.indicator, subject.population).label for subject in subjects]
    return dict(zip(labels, values[:, 0].T, strict=True))


def with_learned_spreads(study: Study, sets: ParameterSets) -> Study:
    """For checking these sets against targets whose sd or dispersion is one of their parameters."""
    if not any(target.has_learned_spread for target in study.targets.rows):
        return study
    return replace(study, targets=study.targets.given(sets))


def target_values(study: Study, sets: ParameterSets, map: Map = map) -> np.ndarray:
    """By set and target, validation rows included, as each survey would measure them."""
    targets = study.targets.rows
    readings = [(target.year, quantity(study.model, *subject_of(target))) for target in targets]
    windows = [row for row, target in enumerate(targets) if target.has_window]
    readings += [(targets[row].from_year, readings[row][1]) for row in windows]
    values, before = np.hsplit(read(study, sets, readings, map), [len(targets)])
    values[:, windows] = count_between(before, values[:, windows])
    return np.column_stack([target.as_measured(column) for target, column in zip(targets, values.T, strict=True)])


def targets_table(study: Study, values: np.ndarray) -> pd.DataFrame:
    """`misfit` is the median less the estimate, in the estimate's standard errors."""
    targets = study.targets.rows
    first = ["indicator", "population", "versus", "year"]
    columns = first + [column.name for column in fields(Target) if column.name not in first]
    table = pd.DataFrame(map(asdict, targets), columns=columns).assign(**summarise(values))
    table.loc[table.spread_from != "", ["sd", "dispersion"]] = np.nan  # which are among the parameters
    densities = np.full_like(values, np.nan)
    for index in range(len(targets)):
        if density := log_density(study.targets.in_each_set(index), study.likelihood_floor):
            densities[:, index] = density(values[:, index])
    errors = [target.standard_error for target in targets]
    return table.assign(
        standard_error=errors,
        misfit=(table["median"] - table.estimate) / errors,
        log_likelihood=summarise(densities)["median"],
        share_inside=np.mean(
            ~((values < table["min"].to_numpy()) | (values > table["max"].to_numpy()) | np.isnan(values)), axis=0
        ),
        is_proportion=[quantity(study.model, *subject_of(target)).is_proportion for target in targets],
    )


def parameter_tables(study: Study, sets: ParameterSets) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each sampled parameter's prior beside its posterior, and the priors' quantiles."""
    rows, quantiles = [], []
    for prior in study.priors.sampled:
        if prior.column in sets.columns:
            values = sets[prior.column]
            lower, median, upper = prior.quantile(np.array([0.025, 0.5, 0.975]))
            pressed = Placing.of(prior, sets).pressed_end
            posterior = [column[0] for column in summarise(values).values()]
            rows.append((prior.column, prior.kind, median, lower, upper, *posterior, pressed, prior.description))
            percentiles = PERCENTILES if prior.is_bounded else PERCENTILES.clip(0.002, 0.998)
            quantiles += [(prior.column, *pair) for pair in zip(percentiles, prior.quantile(percentiles), strict=True)]
    intervals = ["prior_median", "prior_lower", "prior_upper", "median", "lower", "upper"]
    columns = ["parameter", "distribution", *intervals, "pressed", "description"]
    return pd.DataFrame(rows, columns=columns), pd.DataFrame(quantiles, columns=["parameter", "percentile", "value"])
