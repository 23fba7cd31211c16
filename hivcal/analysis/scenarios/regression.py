"""Regresses a scenario's results on its sampled conditions, as in Knight et al. 2024 (their equation 2).

Each set is used several times, so the fit is by generalised estimating equations, with exchangeable correlation.
"""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import asdict

import numpy as np
import pandas as pd

from hivcal.analysis.scenarios.pairing import Paired
from hivcal.engine.sets import ParameterSets
from hivcal.inputs.distributions import Z_95
from hivcal.inputs.scenario.scenarios import Variant
from hivcal.inputs.scenario.variables import Variable
from hivcal.inputs.study.relations import value_of

LEAST_SETS_A_TERM = 2


def regress(
    variant: Variant, paired: Paired, sets: ParameterSets, outcomes: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """The effects, and the outcomes as they estimate them.

    `outcomes` has a column for each measure. A term that can't be estimated gets NaN.
    """
    values = {variable.name: _standardised(_read(variable, variant, paired, sets)) for variable in variant.variables}
    predictors = [variable for variable in variant.variables if variable.role == "predictor"]
    modifiers = [variable.name for variable in variant.variables if variable.role == "modifier"]
    terms = {("", ""): np.ones(len(outcomes))} | {(one.name, ""): values[one.name] for one in predictors}
    for predictor in predictors:
        if predictor.is_modified:
            terms |= {(predictor.name, name): values[predictor.name] * values[name] for name in modifiers}
    design, groups = np.column_stack(list(terms.values())), np.repeat(np.arange(len(sets)), variant.samples)

    tables, estimated = [], []
    for measure, outcome in zip(variant.measures, outcomes.T, strict=True):
        estimate, error, p_value = _fit(outcome, design, groups)
        estimated.append(design @ np.where(design.any(axis=0), estimate, 0))  # a constant variable has no effect
        table = pd.DataFrame(list(terms), columns=["predictor", "modifier"]).replace({"predictor": {"": "intercept"}})
        interval = {"lower": estimate - Z_95 * error, "upper": estimate + Z_95 * error}
        found = table.assign(estimate=estimate, **interval, standard_error=error, p_value=p_value)
        tables.append(found.assign(**asdict(measure))[[*asdict(measure), *found]])
    return pd.concat(tables, ignore_index=True), np.column_stack(estimated)


def _read(variable: Variable, variant: Variant, paired: Paired, sets: ParameterSets) -> np.ndarray:
    if variable.reading is None:
        with np.errstate(all="ignore"):
            return np.repeat(np.broadcast_to(value_of(variable.expression, sets), len(sets)), variant.samples)
    column = {reading: len(variant.measures) + index for index, reading in enumerate(variant.readings)}
    run = paired.baseline if variable.is_of_baseline else paired.value
    own = run[:, column[variable.reading]]
    if variable.short_of is None:
        return own
    other_run = paired.baseline if variable.short_of == variable.reading else run
    return other_run[:, column[variable.short_of]] - own


def _standardised(values: np.ndarray) -> np.ndarray:
    """A constant becomes 0."""
    finite = values[np.isfinite(values)]
    is_varied = len(finite) and finite.std() > 1e-12 * abs(finite).max()
    return (values - finite.mean()) / finite.std() if is_varied else np.zeros(len(values))


def _fit(outcome: np.ndarray, design: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Estimates, robust standard errors and p-values."""
    from statsmodels.genmod.cov_struct import Exchangeable
    from statsmodels.genmod.generalized_estimating_equations import GEE

    rows = np.isfinite(outcome) & np.isfinite(design).all(axis=1)
    varies = design[rows].any(axis=0)
    kept, found = design[rows][:, varies], np.full((3, design.shape[1]), np.nan)
    terms = kept.shape[1]
    if len(set(groups[rows])) <= LEAST_SETS_A_TERM * terms or np.linalg.matrix_rank(kept) < terms:
        return found
    unit = outcome[rows].std()  # the test of convergence is absolute
    if unit == 0:
        return found
    with warnings.catch_warnings(action="ignore"), suppress(ValueError, ArithmeticError):  # a singular matrix
        fit = GEE(outcome[rows] / unit, kept, groups[rows], cov_struct=Exchangeable()).fit()
        if fit is not None and fit.converged and np.isfinite(fit.bse).all():
            found[:, varies] = unit * fit.params, unit * fit.bse, fit.pvalues
    return found
