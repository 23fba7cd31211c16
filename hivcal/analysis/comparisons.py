"""A variant's results as tables. Sets are compared with their own baselines first, and summarised afterwards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, fields

import numpy as np
import pandas as pd

from hivcal.analysis.counterfactuals import REACHED, Paired, goals_of, shortfall, yearly_subjects
from hivcal.analysis.quantiles import summarise
from hivcal.analysis.sensitivity import Sensitivity
from hivcal.inputs.scenarios import Variant

Columns = dict[str, np.ndarray]
SWEPT_NAMES = {"from_year": "window_from", "to_year": "window_to"}  # a measure has the plain names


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


def join_pieces(pieces: Sequence[Paired]) -> Paired:
    return Paired(*(np.concatenate([getattr(piece, column.name) for piece in pieces]) for column in fields(Paired)))


def variant_tables(
    variant: Variant, paired: Paired, draws: np.ndarray, result: str, sensitivity: Sensitivity
) -> dict[str, pd.DataFrame]:
    measures, results = _columns([asdict(m) for m in variant.measures]), paired_results(paired.baseline, paired.value)
    stacked = np.stack(list(results.values()), axis=2)
    tables = {
        "draws": _cross({"draw": draws}, measures)
        | {"baseline": paired.baseline.ravel(), "value": paired.value.ravel()},
        "summary": _cross(measures, {"result": np.array(list(results), object)}) | summarise(stacked),
        "trajectories": _trajectories(variant, paired),
    }
    if sensitivity.is_possible:
        names = {"parameter": np.array(sensitivity.parameters, object)}
        tables["sensitivity"] = _cross(measures, names) | sensitivity.of(results[result])
    if goals := list(goals_of(variant).values()):
        misses = np.column_stack([shortfall(paired.attained[:, i], goal) for i, goal in enumerate(goals)])
        wanted = _columns([asdict(goal) for goal in goals])
        tables["reach"] = _cross({"draw": draws}, wanted) | {
            "multiplier": paired.multipliers.ravel(),
            "attained": paired.attained.ravel(),
            "reached": abs(misses.ravel()) <= REACHED,
        }
    labels = {"variant": variant.label} | {SWEPT_NAMES.get(key, key): value for key, value in variant.swept.items()}
    return {name: pd.DataFrame(table | labels if name == "draws" else labels | table) for name, table in tables.items()}


def _trajectories(variant: Variant, paired: Paired) -> Columns:
    subjects = _columns([{"indicator": name, "population": people} for name, people in yearly_subjects(variant)])
    table = _cross({"year": np.array(variant.years)}, subjects)
    # Before the first change the two are the same, which saves most of the sorting.
    split = np.searchsorted(variant.years, min(change.start for change in variant.changes))
    baseline, value = paired.yearly_baseline[:, split:], paired.yearly_value[:, split:]
    before = summarise(paired.yearly_baseline[:, :split])
    for name, later in {"baseline": baseline, "value": value, "difference": value - baseline}.items():
        for level, quantiles in summarise(later).items():
            table[f"{name}_{level}"] = np.append(before[level] * (name != "difference"), quantiles)
    return table


def _columns(rows: list[dict[str, str | float]]) -> Columns:
    return {
        key: np.array([row[key] for row in rows], object if isinstance(cell, str) else float)
        for key, cell in rows[0].items()
    }


def _cross(slow: Columns, fast: Columns) -> Columns:
    """Every row of one table with every row of the other."""
    outer, inner = (len(next(iter(table.values()))) for table in (slow, fast))
    return {key: np.repeat(c, inner) for key, c in slow.items()} | {key: np.tile(c, outer) for key, c in fast.items()}
