"""How a run was made, and its targets, headline figures and parameters."""

from __future__ import annotations

from typing import Any

import pandas as pd

from hivcal.analysis.summaries import KEY_INDICATORS
from hivcal.operations.caveats import Caveats
from hivcal.report import wording
from hivcal.report.wording import interval, is_percent, number, span
from hivcal.store.record import RunRecord, WitnessSummary

MEDIAN = "median (95% interval)"


def facts(record: RunRecord) -> dict[str, str]:
    """How the run was made, and how well it went."""
    found = {"Study": f"{record.study} ({record.model} model)"}
    if record.search:
        found["Search"] = (
            f"{record.search}: {record.accepted:,} accepted from {record.draws:,} draws, seed {record.seed}"
        )
        found["Acceptance rate"] = f"{record.acceptance_rate:.2g}"
        if record.acceptance_rate_error is not None:
            found["Acceptance rate"] += f" ± {record.acceptance_rate_error:.1g}"
    if record.ess is not None:
        found["Method"] = f"{record.method}: {record.size:,} sets, after {record.simulations:,} simulations in all"
        found["Effective sample size"] = number(record.ess)
    if record.log_evidence is not None:
        found["Log evidence"] = with_error(record.log_evidence, record.log_evidence_error)
    if record.witness:
        found["Evidence check"] = _evidence_check(record.witness)
    return found


def with_error(value: float | None, error: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.2f}" if error is None else f"{value:.2f} ± {error:.2f}"


def _evidence_check(check: WitnessSummary) -> str:
    if check.log_evidence is None:
        return "bridge sampling couldn't estimate the evidence"
    return (
        f"{with_error(check.log_evidence, check.log_evidence_error)} by bridge sampling, against the sampler's own "
        f"{with_error(check.path_log_evidence, None)}; {check.climbs:,} optimisations looked for other modes"
    )


def targets(table: pd.DataFrame) -> pd.DataFrame:
    """Columns that no row fills are left out. A run by the first release has no sites and no predictive intervals."""
    rows = []
    for row in wording.with_partnerships(table).itertuples():
        percent = is_percent(row.indicator, row.versus, row.is_proportion)
        name, data = wording.subject(row.indicator, row.population, row.versus), number(row.estimate, percent)
        if getattr(row, "data_kind", "") == "model":
            name += " (modelled)"
        if row.use != "fit":
            name += " (held out)" if getattr(row, "held_out", False) else " (validation)"
        if reported := span(row.ci_low, row.ci_high, percent):
            data += f" ({reported})"
        rows.append(
            {
                "Target": name,
                "Site": getattr(row, "site", ""),
                "Year": wording.when(row),
                "Data": data,
                "Constraint": wording.constraint(row, percent),
                f"Model: {MEDIAN}": interval(row, percent),
                "A new survey": _predicted(row, percent),
                "Misfit": f"{row.misfit:+.1f}" if number(row.misfit) else "",
            }
        )
    found = pd.DataFrame(rows)
    return found.drop(columns=[name for name in ("Site", "A new survey") if name in found and not found[name].any()])


def _predicted(row: Any, percent: bool) -> str:
    if row.likelihood == "none" or not hasattr(row, "predictive_lower"):
        return ""
    ends = span(row.predictive_lower, row.predictive_upper, percent)
    return ends if row.predictive_lower <= row.estimate <= row.predictive_upper else f"{ends}, missed"


def by_subject(table: pd.DataFrame) -> pd.DataFrame:
    return wording.with_partnerships(table).sort_values(["indicator", "population", "versus", "year"], kind="stable")


def headlines(bands: pd.DataFrame, year: float, caveats: Caveats) -> pd.DataFrame:
    """From the key bands."""
    of_groups = bands.indicator[bands.population != "all"]  # which may be the model's own
    indicators = list(dict.fromkeys([*KEY_INDICATORS, *of_groups]))
    rows: dict[str, dict[str, str]] = {}
    for row in bands[(bands.year == year) & bands.indicator.isin(indicators)].itertuples():
        cells = rows.setdefault(row.population, {"Population": wording.people(caveats.named(row.population))})
        figure = interval(row, is_percent(row.indicator, "", row.is_proportion))
        cells[wording.meaning(row.indicator)] = figure + caveats.mark(row.indicator, row.population)
    table = pd.DataFrame(rows.values())
    return table[[name for name in ("Population", *map(wording.meaning, indicators)) if name in table]].fillna("")


def misfits(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {"Finding": table.finding, "What to try": table.advice.mask(table.advice.duplicated(), "As above.")}
    )


def parameters(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Parameter": row.parameter,
            "Prior": f"{number(row.prior_median)} ({span(row.prior_lower, row.prior_upper)})",
            "Posterior": interval(row),
            "Pressed": row.pressed,
            "Description": row.description,
        }
        for row in table.itertuples()
    )


def diagnostics(table: pd.DataFrame) -> pd.DataFrame:
    sizes = {"Effective sample size": table.ess.map(number)}
    return pd.DataFrame({"Quantity": table.quantity, "R-hat": table.rhat.map("{:.3f}".format), **sizes})


def rejections(table: pd.DataFrame, most: int) -> pd.DataFrame:
    worst = table[table.rejected > 0].nlargest(most, "rejected").sort_index()
    return pd.DataFrame(
        {
            "First to reject": worst.reason,
            "Draws": [f"{count:,}" for count in worst.rejected],
            "Of those that got there": [number(share, True) for share in worst.rejected / worst.reached],
        }
    )


def worst_first(targets: pd.DataFrame) -> pd.DataFrame:
    """By surprise, or in a run that doesn't have that by misfit."""
    distance = targets.get("surprise", targets.misfit).abs()
    return targets.loc[distance.sort_values(ascending=False, kind="stable").index]
