"""A scenario's results."""

from __future__ import annotations

from typing import Any

import pandas as pd

from hivcal.operations.caveats import Caveats
from hivcal.report import wording
from hivcal.report.wording import interval, is_percent, number, span
from hivcal.store.run import ScenarioResult

MEASURE = ["variant", "indicator", "population", "versus", "from_year", "to_year"]
SPLITS = {
    "all": "{}",
    "acquired": "acquired by {}",
    "transmitted": "transmitted by {}",
    "partnership": "in partnerships: {}",
}


def first_measures(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of each variant's first measure. An attribution has one for each period."""
    table = wording.with_partnerships(table)
    firsts = table.drop_duplicates("variant")[MEASURE[:4]]
    return table.merge(firsts)


def scenario(result: ScenarioResult, caveats: Caveats) -> pd.DataFrame:
    """The baseline, the scenario, the difference and the scenario's own choice of result."""
    chosen, headings = result.entry.result, {"baseline": "Baseline"} | wording.RESULT_NAMES
    wanted = ["value"] if chosen == "value" else ["baseline", "value", "difference", chosen]
    summary = wording.with_partnerships(result.summary)
    rows: dict[tuple[object, ...], dict[str, str]] = {}
    for row in summary[summary.result.isin(wanted)].itertuples():
        measure = wording.subject(row.indicator, caveats.named(row.population), row.versus)
        measure = f"{measure} {caveats.mark(row.indicator, row.population)}".rstrip()
        labels = {"Variant": wording.variant(row.variant), "Measure": measure, "Years": wording.years(row)}
        cells = rows.setdefault(tuple(getattr(row, column) for column in MEASURE), labels)
        if row.result in ("baseline", "value") and row.result != chosen:
            cells[headings[row.result]] = number(row.median, wording.is_result_percent(row))
        else:
            is_signed = row.result in ("difference", "relative_change")
            cells[headings[row.result]] = interval(row, wording.is_result_percent(row), is_signed)
    return _without_idle_variant(pd.DataFrame(rows.values()))


def details(result: ScenarioResult) -> list[pd.DataFrame]:
    """Whichever of the further tables the scenario has."""
    tables = {
        "shares": shares,
        "additional": additional,
        "fractions": fractions,
        "reach": goals,
        "multipliers": multipliers,
    }
    found = [as_text(result.table(name)) for name, as_text in tables.items() if result.has(name)]
    if result.has("regression"):
        found.append(regression(result))
    return [_without_idle_variant(table) for table in found]


def _without_idle_variant(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns="Variant") if "Variant" in table and not table.Variant.any() else table


def _subject(row: Any) -> str:
    return wording.subject(row.indicator, row.population, row.versus)


def _period(row: Any) -> str:
    return f"{row.from_year:.10g} to {row.to_year:.10g}"


def additional(table: pd.DataFrame) -> pd.DataFrame:
    """The infections that a scenario adds. A partnership's labels overlap, so they are left out."""
    table = table[table.kind.isin(SPLITS) & table.result.isin(["difference", "share_of_difference"])]
    kinds = wording.partnerships(table.name[table.kind == "partnership"].unique())
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    for row in table.itertuples():
        name = kinds[row.name] if row.kind == "partnership" else wording.people(row.name)
        labels = {
            "Variant": wording.variant(row.variant),
            "Years": _period(row),
            "Infections": SPLITS[row.kind].format(name),
        }
        cells = rows.setdefault(tuple(labels.values()), labels)
        if row.result == "difference":
            cells["Additional"] = interval(row, is_signed=True)
        else:
            cells["Share of the additional"] = interval(row, is_percent=True)
    return pd.DataFrame(rows.values())


def fractions(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Variant": wording.variant(row.variant),
            "Years": _period(row),
            "Cause": wording.variant(row.cause),
            "Attributable fraction, under the changes": interval(row, is_percent=True),
        }
        for row in table.itertuples()
    )


def _spread(values: pd.Series, percent: bool = False) -> str:
    median, lower, upper = values.quantile([0.5, 0.025, 0.975])
    return f"{number(median, percent)} ({span(lower, upper, percent)})"


def goals(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Variant": wording.variant(variant),
            "Goal": f"{wording.subject(indicator, population)}, {year:.10g}",
            "Wanted": number(value, is_percent(indicator)),
            "Attained": _spread(rows.attained, is_percent(indicator)),
            "Sets that reach it": f"{rows.reached.mean():.0%}",
        }
        for (variant, indicator, population, year, value), rows in table.groupby(
            [*MEASURE[:3], "year", "value"], sort=False
        )
    )


def multipliers(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Variant": wording.variant(variant),
            "Lever": lever,
            "Population": wording.people(population),
            "Multiplier": _spread(rows.multiplier),
        }
        for (variant, _, lever, population), rows in table.groupby(
            ["variant", "change", "lever", "population"], sort=False
        )
    )


def regression(result: ScenarioResult) -> pd.DataFrame:
    percent = result.entry.result not in ("difference", "value")
    return pd.DataFrame(
        {
            "Variant": wording.variant(row.variant),
            "Outcome": f"{_subject(row)}, {wording.years(row)}",
            "Term": f"{row.predictor} × {row.modifier}" if row.modifier else row.predictor,
            "Effect of one sd (95% interval)": interval(row, percent, is_signed=True),
        }
        for row in wording.with_partnerships(result.regression).rename(columns={"estimate": "median"}).itertuples()
    )


def shares(table: pd.DataFrame) -> pd.DataFrame:
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for row in table[table.kind != "pair"].itertuples():
        years = _period(row)
        group = wording.people(row.acquirer if row.kind == "acquired" else row.source)
        cells = rows.setdefault((years, group), {"Group": group, "Years": years})
        cells[f"Share {row.kind}"] = interval(row, is_percent=True)
    return pd.DataFrame(rows.values()).fillna("")


def drivers(result: ScenarioResult, most: int) -> pd.DataFrame:
    """The parameters that matter most to each variant's first measure."""
    table = first_measures(result.sensitivity).dropna(subset="variance_share")
    table = table.assign(order=table.groupby(MEASURE, sort=False).ngroup()).query("order >= 0")
    largest = table.sort_values(["order", "variance_share"], ascending=[True, False]).groupby("order").head(most)
    rows = [
        {
            "Result": ", ".join(filter(None, [wording.variant(row.variant), _subject(row), wording.years(row)])),
            "Parameter": row.parameter,
            "Share of variance": number(row.variance_share, True),
            "Partial rank correlation": f"{row.partial_rank_correlation:+.2f}",
        }
        for row in largest.itertuples()
    ]
    return pd.DataFrame(rows)
