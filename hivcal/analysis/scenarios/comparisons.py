"""A variant's results as tables. Sets are compared with their own baselines first, and summarised afterwards."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hivcal.analysis.quantiles import INTERVAL, summarise
from hivcal.analysis.scenarios.columns import Columns, columns_of, cross, frame_columns, labelled, sample_rows
from hivcal.analysis.scenarios.multipliers import GOAL_REACHED, relative_miss, shortfall
from hivcal.analysis.scenarios.pairing import Paired, yearly_subjects
from hivcal.analysis.scenarios.regression import regress
from hivcal.analysis.scenarios.sensitivity import Sensitivity
from hivcal.engine import Model
from hivcal.engine.sets import ParameterSets
from hivcal.engine.steering import PROGRAMME_REACHED
from hivcal.inputs.scenario.scenarios import Variant

FIRST_COLUMNS = ("draw", "indicator", "population", "from_year", "to_year", "baseline", "value")
GOAL_COLUMNS = ("indicator", "population", "year", "value")


def paired_results(baseline: np.ndarray, value: np.ndarray) -> Columns:
    """`fraction_averted` takes the scenario as the world without an intervention that the baseline has."""
    with np.errstate(all="ignore"):
        return {
            "baseline": baseline,
            "value": value,
            "difference": value - baseline,
            "relative_change": value / baseline - 1,
            "fraction_averted": 1 - baseline / value,
            "attributable_fraction": 1 - value / baseline,
        }


class Comparisons:
    """Makes the tables of one variant after another, for one posterior."""

    def __init__(self, model: Model, posterior: pd.DataFrame, sets: ParameterSets) -> None:
        self._model, self._sets, self._draws = model, sets, posterior.draw.to_numpy()
        self._sensitivity = Sensitivity(posterior)
        self._last_baseline = np.empty(0)
        self._last_summary: Columns = {}

    def tables(self, variant: Variant, paired: Paired, result: str) -> dict[str, pd.DataFrame]:
        """`result` names the one that the sensitivity and the regression are of."""
        rows = sample_rows(self._draws, variant)
        measures = columns_of([vars(measure) for measure in variant.measures])
        baseline, value = paired.baseline[:, : len(variant.measures)], paired.value[:, : len(variant.measures)]
        results = paired_results(baseline, value)
        summary = summarise(np.stack(list(results.values()), axis=2))
        tables = {
            "draws": cross(rows, measures) | {"baseline": baseline.ravel(), "value": value.ravel()},
            "summary": cross(measures, {"result": pd.array(list(results), "str")}) | summary,
            "trajectories": _trajectories(self._model, variant, paired, self._summary_of(paired.yearly_baseline)),
        }
        if self._sensitivity.is_possible:
            parameters = {"parameter": pd.array(self._sensitivity.parameters, "str")}
            with np.errstate(invalid="ignore"):
                by_set = results[result].reshape(len(self._sets), variant.samples, -1).mean(axis=1)
            tables["sensitivity"] = cross(measures, parameters) | self._sensitivity.of(by_set)
        if variant.free_changes:
            tables["multipliers"] = _multipliers(variant, paired, rows)
        if variant.goals:
            tables["reach"] = _goals(variant, paired, rows)
        if variant.programmes:
            tables["programmes"] = _programmes(variant, paired, rows)
        if variant.variables:
            regression, estimated = regress(variant, paired, self._sets, results[result])
            outcomes = {"simulated": results[result].ravel(), "estimated": estimated.ravel()}
            tables["residuals"], tables["regression"] = cross(rows, measures) | outcomes, frame_columns(regression)
        return {name: _in_order(name, labelled(variant, table)) for name, table in tables.items()}

    def _summary_of(self, baseline: np.ndarray) -> Columns:
        """Variants often share their baseline, and comparing it with the last is quicker than sorting it again."""
        if not np.array_equal(baseline.view(np.int64), self._last_baseline.view(np.int64)):  # as bits, so NaN is NaN
            self._last_baseline, self._last_summary = baseline, summarise(baseline)
        return self._last_summary


def _in_order(name: str, table: Columns) -> pd.DataFrame:
    """Scripts may read columns by their places, so those keep to the first release's."""
    if name == "draws":
        table = {column: table[column] for column in FIRST_COLUMNS} | table
    if "partnership" in table:
        table["partnership"] = table.pop("partnership")
    return pd.DataFrame(table, copy=False)


def _multipliers(variant: Variant, paired: Paired, rows: Columns) -> Columns:
    named = []
    for index in variant.free_changes:
        change = variant.changes[index]
        what = change.prep.efficacy_name if change.prep and change.action == "set" else change.lever
        named.append({"change": index + 1, "lever": what, "population": change.population})
    return cross(rows, columns_of(named)) | {"multiplier": paired.multipliers.ravel()}


def _goals(variant: Variant, paired: Paired, rows: Columns) -> Columns:
    """How near each set came to each goal. With `fit`, no goal has a multiplier of its own."""
    has_goal = [variant.changes[index].goal is not None for index in variant.free_changes]
    multipliers = np.full(paired.attained.shape, np.nan)
    multipliers[:, : sum(has_goal)] = paired.multipliers[:, has_goal]
    goals = [{name: getattr(goal, name) for name in GOAL_COLUMNS} for goal in variant.goals]
    table = cross(rows, columns_of(goals)) | {
        "multiplier": multipliers.ravel(),
        "attained": paired.attained.ravel(),
        "reached": abs(relative_miss(paired.attained, variant.goals)).ravel() <= GOAL_REACHED,
        "miss": shortfall(paired.attained, variant.goals).ravel(),
    }
    if any(goal.side for goal in variant.goals):
        table["kind"] = cross(rows, columns_of([{"kind": goal.kind} for goal in variant.goals]))["kind"]
    return table


def _programmes(variant: Variant, paired: Paired, rows: Columns) -> Columns:
    named = [
        {"change": number, "indicator": change.programme.indicator, "population": change.population}
        for number, change in enumerate(variant.changes, 1)
        if change.programme
    ]
    misses = paired.shortfalls["miss"].ravel()
    return cross(rows, columns_of(named)) | {"worst_miss": misses, "reached": abs(misses) <= PROGRAMME_REACHED}


def _trajectories(model: Model, variant: Variant, paired: Paired, later: Columns) -> Columns:
    """`later` is the summary of the yearly baseline, from the branch on."""
    subjects = columns_of([subject._asdict() for subject in yearly_subjects(model, variant)])
    baseline = {level: np.append(paired.past[level], later[level]) for level in INTERVAL}
    # Before the first change the two are the same, which saves most of the sorting.
    unchanged = np.searchsorted(variant.years, min(variant.edges, default=np.inf))
    split = unchanged - (len(variant.years) - paired.yearly_value.shape[1])
    value = summarise(paired.yearly_value[:, split:])
    difference = summarise(paired.yearly_value[:, split:] - paired.yearly_baseline[:, split:])
    before = {level: quantiles[: unchanged * paired.yearly_baseline.shape[2]] for level, quantiles in baseline.items()}

    table = cross({"year": np.array(variant.years)}, subjects)
    table |= {f"baseline_{level}": baseline[level] for level in INTERVAL}
    table |= {f"value_{level}": np.append(before[level], value[level]) for level in INTERVAL}
    nothing = {level: np.where(np.isnan(before[level]), np.nan, 0.0) for level in INTERVAL}
    return table | {f"difference_{level}": np.append(nothing[level], difference[level]) for level in INTERVAL}
