"""Attribution under a scenario's changes: where its additional infections arise, and what each cause then explains."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd

from hivcal.analysis.quantiles import summarise
from hivcal.analysis.scenarios.attribution import Split, between_groups, infections_by_route, splits_of
from hivcal.analysis.scenarios.columns import Columns, columns_of, cross, frame_columns, labelled, sample_rows
from hivcal.analysis.scenarios.controls import Multipliers
from hivcal.analysis.scenarios.counterfactuals import Question, Runner, Work, by_set_and_sample, joined, share_out
from hivcal.analysis.scenarios.past import Past
from hivcal.engine import Model
from hivcal.engine.indicators import quantity
from hivcal.inputs.scenario.changes import Change
from hivcal.inputs.scenario.frame import Period
from hivcal.inputs.scenario.scenarios import Scenario, Variant


@dataclass(frozen=True)
class Attributed:
    """Each array has a row for each set, or for each set's samples in turn."""

    baseline: np.ndarray  # infections, by period and route
    value: np.ndarray
    yearly_baseline: np.ndarray  # infections, by year and split
    yearly_value: np.ndarray


def attribute_variant(past: Past, scenario: Scenario, variant: Variant, multipliers: np.ndarray) -> Attributed:
    """The variant's `multipliers` are already solved for."""
    years = tuple(sorted({*variant.years, *(year for period in scenario.periods for year in period)}))
    question = Question(variant, years, tuple(infections_by_route(past.study.model)))
    return joined(list(past.map(partial(_attribute, scenario.periods), share_out(past, question, multipliers))))


def _attribute(periods: Sequence[Period], work: Work) -> Attributed:
    model, years = work.branch.study.model, work.question.years
    starts, ends = np.searchsorted(years, periods).T
    whole_years = np.searchsorted(years, work.question.variant.years)
    runner, runs = Runner(work.branch, work.question, needs_baseline=True, reconciled=work.reconciled), []
    for multipliers in work.samples:
        baseline, value = runner.baseline, runner.follow(multipliers)[0].values
        runs.append(
            Attributed(
                baseline=baseline[:, ends] - baseline[:, starts],
                value=value[:, ends] - value[:, starts],
                yearly_baseline=_by_split(model, np.diff(baseline[:, whole_years], axis=1)),
                yearly_value=_by_split(model, np.diff(value[:, whole_years], axis=1)),
            )
        )
    return by_set_and_sample(runs)


def fractions(past: Past, scenario: Scenario, variant: Variant, multipliers: np.ndarray) -> np.ndarray:
    """By set and removal. The multipliers stay as they are when a cause is removed."""
    infections, by_period = (quantity(past.study.model, "cumulative_infections"),), []
    for period, of_period in groupby((one.changes[0] for one in scenario.removals), lambda one: (one.start, one.end)):
        removals = list(of_period)
        with_every_cause = replace(removals[0], amount=1.0)  # which changes nothing, and gives the same time grid
        question = Question(replace(variant, changes=(*variant.changes, with_every_cause)), period, infections)
        by_chunk = past.map(partial(_fractions, removals), share_out(past, question, multipliers))
        by_period.append(np.concatenate(list(by_chunk)))
    return np.hstack(by_period)


def _fractions(removals: Sequence[Change], work: Work) -> np.ndarray:
    runner = Runner(work.branch, work.question, reconciled=work.reconciled)

    def infections(multipliers: Multipliers, *removed: Change) -> np.ndarray:
        before, after = runner.follow(multipliers, *removed)[0].values[:, :, 0].T
        return after - before

    samples = []
    for multipliers in work.samples:
        remaining = np.column_stack([infections(multipliers, removal) for removal in removals])
        with np.errstate(all="ignore"):
            samples.append(1 - remaining / infections(multipliers)[:, None])
    return np.stack(samples, axis=1).reshape(-1, len(removals))


def _splits(model: Model) -> dict[Split, list[int]]:
    return {("all", "all"): list(range(len(model.routes)))} | splits_of(model)


def _by_split(model: Model, by_route: np.ndarray) -> np.ndarray:
    # A running sum adds in one order whatever the array's shape, so no result depends on how the posterior is cut.
    zero = np.zeros(by_route.shape[:2])
    return np.dstack([sum((by_route[:, :, route] for route in routes), zero) for routes in _splits(model).values()])


def tables_of(
    past: Past, scenario: Scenario, variant: Variant, multipliers: np.ndarray, draws: np.ndarray
) -> dict[str, pd.DataFrame]:
    model, tables = past.study.model, {}
    if scenario.removals:
        causes = [
            {"from_year": removal.changes[0].start, "to_year": removal.changes[0].end, "cause": removal.label}
            for removal in scenario.removals
        ]
        tables["fractions"] = columns_of(causes) | summarise(fractions(past, scenario, variant, multipliers))
    if model.routes:
        attributed = attribute_variant(past, scenario, variant, multipliers)
        periods = columns_of([{"from_year": start, "to_year": end} for start, end in scenario.periods])
        baseline, value = _by_split(model, attributed.baseline), _by_split(model, attributed.value)
        tables["additional"] = _comparison(model, periods, baseline, value)
        tables["paired_transmissions"] = _transmissions(model, cross(sample_rows(draws, variant), periods), attributed)
        if len(variant.years) > 1:
            years = {"year": np.array(variant.years[:-1])}
            tables["yearly_additional"] = _comparison(model, years, attributed.yearly_baseline, attributed.yearly_value)
    return {name: pd.DataFrame(labelled(variant, table)) for name, table in tables.items()}


def _comparison(model: Model, times: Columns, baseline: np.ndarray, value: np.ndarray) -> Columns:
    """From infections by set, time and split. The first split is of them all."""
    difference = value - baseline
    with np.errstate(all="ignore"):
        share = difference / difference[:, :, :1]
    results = {"baseline": baseline, "value": value, "difference": difference, "share_of_difference": share}
    by_set = np.stack(list(results.values()), axis=3).reshape(len(value), -1)
    by_set[np.isinf(by_set)] = np.nan
    splits = columns_of([{"kind": kind, "name": name} for kind, name in _splits(model)])
    rows = cross(times, splits, columns_of([{"result": name} for name in results]))
    return rows | summarise(by_set) | {"mean": pd.DataFrame(by_set).mean().to_numpy()}


def _transmissions(model: Model, rows: Columns, attributed: Attributed) -> Columns:
    baseline = between_groups(model, attributed.baseline.reshape(-1, len(model.routes)))
    value = between_groups(model, attributed.value.reshape(-1, len(model.routes)))
    infections = {"baseline": baseline.to_numpy().T.ravel(), "value": value.to_numpy().T.ravel()}
    return cross(rows, frame_columns(baseline.index.to_frame())) | infections
