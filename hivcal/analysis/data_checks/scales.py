"""Targets that suit the priors only on another scale, as UNAIDS's 0.4 (per cent) does when it is read as 40%."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hivcal.analysis.summaries import subject_of
from hivcal.engine.indicators import quantity
from hivcal.inputs.readers.rows import name_rows
from hivcal.inputs.readers.units import Unit, parse_unit
from hivcal.inputs.study.loading import Study
from hivcal.inputs.study.targets import Origin, Target

UNUSUAL = 0.02  # the share of the prior's draws that reach a value
FAR_BETTER = 4  # times as many draws
FAR, NEAR = 5, 2  # factors beyond the range of the draws
USUALLY_SMALL = ("prevalence", "incidence", "size")  # so that a percentage below 1 passes for a proportion
MOST_NAMED = 5
RATE_UNITS = [parse_unit(name) for name in ("%", "per 1000", "per 100000")]
COUNT_UNITS = [parse_unit(name) for name in ("thousands", "millions")]


@dataclass(frozen=True)
class Doubt:
    index: int  # of the target
    warning: str


def doubt_scales(study: Study, values: np.ndarray) -> list[Doubt]:
    """`values` are the priors', by draw and row."""
    doubts = []
    for index, (target, origin) in enumerate(zip(study.targets.rows, study.targets.origins, strict=True)):
        drawn = values[np.isfinite(values[:, index]), index]
        if len(drawn) and drawn.max() > 0 and (warning := _doubt(study, target, origin, drawn)):
            doubts.append(Doubt(index, warning))
    return doubts


def scale_warnings(study: Study, doubts: list[Doubt]) -> list[str]:
    """One for each row of the table, and beyond the first few, only their numbers."""
    by_row = {study.targets.origins[doubt.index].row.index: doubt.warning for doubt in doubts}
    rows = sorted(by_row)
    warnings = [by_row[row] for row in rows[:MOST_NAMED]]
    if rows[MOST_NAMED:]:
        warnings[-1] += f" Likewise {name_rows(rows[MOST_NAMED:])}."
    return warnings


def _doubt(study: Study, target: Target, origin: Origin, drawn: np.ndarray) -> str:
    column = next((c for c in ("estimate", "min", "max") if getattr(target, c) > 0), "")
    value = getattr(target, column, math.nan)
    is_too_high = column != "max" and value > np.median(drawn)
    is_too_low = column != "min" and value < np.median(drawn)
    is_count = study.model.indicator_named[target.indicator].is_count and not target.versus

    fix = ""
    if origin.has_unit:
        if (is_too_high or is_too_low) and _factor_beyond(value, drawn) > FAR**2:
            fix = "Check its unit."
    elif is_count and is_too_low and _factor_beyond(value, drawn) > FAR**2:
        units = [unit for unit in COUNT_UNITS if _factor_beyond(unit.plain(value), drawn) < NEAR]
        fixes = [_how_to_mark(units)] if units else []
        if value <= 100 and target.indicator == "size":
            fixes.append("If it is a share, name whom it is a share of under versus.")
        fix = " ".join(fixes)
    elif not is_count and is_too_high and _tail(value, drawn) < UNUSUAL:
        is_proportion = quantity(study.model, *subject_of(target)).is_proportion
        candidates = RATE_UNITS[:1] if is_proportion else RATE_UNITS
        may_pass = target.indicator in USUALLY_SMALL and not _is_borne_out(study, target, value)
        units = [unit for unit in candidates if _suits_far_better(value, unit, drawn, may_pass)]
        if units:
            fix = f"{_how_to_mark(units)} If it is right as it is, write {value * 100:.10g}%."
    if not fix:
        return ""
    low, high = (f"{float(f'{end:.3g}'):,.10g}" for end in np.quantile(drawn, [0.025, 0.975]))
    problem = f"{value:.6g} may be on another scale, as the priors give {low} to {high} for {target.label}"
    return str(origin.row.error(column, problem, fix))


def _is_borne_out(study: Study, target: Target, value: float) -> bool:
    """Percentages are printed to a decimal or two. So 0.316 is a proportion, and vouches for a 0.26 beside it."""
    return any(
        subject_of(other) == subject_of(target)
        and value / NEAR <= other.estimate <= value * NEAR
        and (origin.has_unit or round(other.estimate, 2) != other.estimate)
        for other, origin in zip(study.targets.rows, study.targets.origins, strict=True)
    )


def _suits_far_better(value: float, unit: Unit, drawn: np.ndarray, may_pass: bool) -> bool:
    """A figure that `may_pass` for a plain number needn't be beyond the draws to be doubted."""
    rescaled = unit.plain(value)
    if _factor_beyond(value, drawn) > FAR and _factor_beyond(rescaled, drawn) < NEAR:
        return True
    as_written, as_rescaled = _tail(value, drawn), _tail(rescaled, drawn)
    is_plausible = as_rescaled >= max(UNUSUAL, FAR_BETTER * as_written)
    return may_pass and as_written < UNUSUAL and is_plausible


def _tail(value: float, drawn: np.ndarray) -> float:
    return float(min(np.mean(drawn <= value), np.mean(drawn >= value)))


def _factor_beyond(value: float, drawn: np.ndarray) -> float:
    """1 within the range of the draws."""
    return float(max(value / drawn.max(), drawn.min() / value, 1))


def _how_to_mark(units: list[Unit]) -> str:
    if len(units) > 1:
        return f"Give its unit: {' or '.join(unit.name for unit in units)} would suit."
    meaning = {"%": "a percentage"}.get(units[0].name, f"in {units[0].name}" if units[0].power > 0 else units[0].name)
    return f"If it is {meaning}, put {units[0].name} under unit."
