"""A comparison's tables as text, with a column for each run."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import pandas as pd

from hivcal.analysis.fit_checks.comparison import Comparison
from hivcal.operations.caveats import FROM_PRIORS, Caveats
from hivcal.report import wording
from hivcal.report.tables.fit import with_error
from hivcal.report.wording import interval, is_percent, number
from hivcal.store.layout import SCENARIOS

ANSWERS = {True: "yes", False: "NO", None: "not checked"}
MOST_MOVES = 6
BRIEF_POPULATIONS = ("women", "men", "fsw", "clients", "msm", "pwid")  # whose prevalence the terminal shows


@lru_cache(1)
def caveats_of(comparison: Comparison) -> dict[str, Caveats]:
    return {label: Caveats.of(run) for label, run in comparison.runs.items()}


def notes(comparison: Comparison) -> list[str]:
    """The comparison's own, after each run's caveats."""
    each = caveats_of(comparison)
    found = [f"{label} gives figures, but {caveats.brief}." for label, caveats in each.items() if caveats.brief]
    if adults := [label for label, caveats in each.items() if caveats.everyone == "adults"]:
        found.append(f"In {wording.joined(adults)}, all means all adults.")
    if any(len(caveats.gaps) for caveats in each.values()):
        found.append(f"A figure marked {FROM_PRIORS} rests on priors alone, as that run has no data on it.")
    return [*found, *comparison.notes]


def verdicts(comparison: Comparison) -> pd.DataFrame:
    columns = {}
    for row in comparison.verdicts.itertuples():
        columns[row.run] = {
            "Study": row.study,
            "Model": row.model,
            "Method": f"{row.method}, {row.size:,} sets",
            "Survey error": "on" if row.survey_error else "off",
            "Converged": ANSWERS[row.converged],
            "Fits the data": ANSWERS[caveats_of(comparison)[row.run].fits_data],
            "Effective sample size": number(row.ess),
            "Log evidence": with_error(row.log_evidence, row.log_evidence_error),
        }
    return pd.DataFrame(columns).reset_index(names="")


def outputs(comparison: Comparison, is_whole: bool) -> pd.DataFrame:
    table = comparison.outputs
    if not is_whole:
        is_brief = (table.indicator == "prevalence") & table.population.isin(BRIEF_POPULATIONS)
        table = table[(table.population == "all") | is_brief]
    return _by_run(
        comparison,
        table,
        lambda row: wording.subject(row.indicator, row.population),
        lambda row: interval(row, is_percent(row.indicator, "", row.is_proportion)) + _mark(comparison, row),
    )


def by_difference(parameters: pd.DataFrame) -> pd.DataFrame:
    """First the parameters whose medians are furthest apart, for the widths of their intervals."""
    each = parameters.assign(width=parameters.upper - parameters.lower).groupby(["model", "parameter"])
    apart = (each["median"].transform("max") - each["median"].transform("min")) / each.width.transform("mean")
    return parameters.loc[apart.sort_values(ascending=False, kind="stable").index]


def parameter_label(comparison: Comparison, row: Any) -> str:
    return row.parameter if comparison.parameters.model.nunique() == 1 else f"{row.parameter} ({row.model})"


def parameters(comparison: Comparison) -> pd.DataFrame:
    return _by_run(comparison, by_difference(comparison.parameters), lambda r: parameter_label(comparison, r), interval)


def scenario_label(row: Any) -> str:
    measure = f"{wording.subject(row.indicator, row.population, row.versus)}, {wording.years(row)}"
    return f"{wording.case(row)}: {measure}: {wording.RESULT_NAMES[row.result].lower()}"


def scenarios(comparison: Comparison) -> pd.DataFrame:
    table = wording.with_partnerships(comparison.scenarios)
    return _by_run(
        comparison,
        table,
        scenario_label,
        lambda row: interval(row, wording.is_result_percent(row)) + _mark(comparison, row),
    )


def economics(comparison: Comparison) -> pd.DataFrame:
    names = {"extra_cost": "extra cost", "dalys_averted": "DALYs averted"}
    return _by_run(
        comparison,
        comparison.economics,
        lambda row: f"{row.option}: mean {names[row.outcome]}",
        lambda row: f"{number(row.mean)} ({wording.span(row.lower, row.upper)})",
    )


def changes(comparison: Comparison) -> pd.DataFrame:
    """Only between runs of one model, as others have little in common."""
    model = next(iter(comparison.runs.values())).record.model
    alike = [label for label, run in comparison.runs.items() if run.record.model == model]
    return comparison.changes[comparison.changes.run.isin(alike)].rename(columns=str.capitalize)


def moves(comparison: Comparison) -> pd.DataFrame:
    """The largest, among the runs whose inputs changed."""
    table = comparison.moves[comparison.moves.run.isin(changes(comparison).Run) & (comparison.moves["shift"].abs() > 0)]
    rows = []
    for row in table[:MOST_MOVES].itertuples():
        medians = (number(one, is_percent(row.indicator, "", row.is_proportion)) for one in (row.before, row.median))
        rows.append((row.run, wording.subject(row.indicator, row.population), *medians, f"{row.shift:+.0%}"))
    return pd.DataFrame(rows, columns=["Run", "Output", "From", "To", "Share of its interval"])


def _mark(comparison: Comparison, row: Any) -> str:
    caveats = caveats_of(comparison)[row.run]
    if hasattr(row, "scenario"):
        caveats = caveats.about(SCENARIOS + row.scenario)
    return caveats.mark(row.indicator, row.population)


def _by_run(
    comparison: Comparison, table: pd.DataFrame, label: Callable[[Any], str], cell: Callable[[Any], str]
) -> pd.DataFrame:
    rows: dict[str, dict[str, str]] = {}
    for row in table.itertuples():
        rows.setdefault(label(row), {"": label(row)})[row.run] = cell(row)
    return pd.DataFrame(rows.values(), columns=["", *comparison.runs], dtype="str").fillna("")
