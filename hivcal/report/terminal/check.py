"""What `hivcal check` prints: each target as it was understood, beside what the priors give."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import pandas as pd

from hivcal.inputs.likelihoods import LIKELIHOODS
from hivcal.report import wording
from hivcal.report.tables.fit import by_subject
from hivcal.report.terminal.layout import WIDTH, as_columns

if TYPE_CHECKING:
    from hivcal.operations.check import Check


def describe_check(found: Check) -> str:
    advice = [
        textwrap.fill(line, WIDTH, subsequent_indent="  ")
        for text in found.info["advice"]
        for line in text.splitlines()
    ]
    if found.targets.empty:
        return "\n".join(advice)
    table = pd.DataFrame(map(_as_understood, by_subject(found.targets).itertuples()))
    return as_columns(table.loc[:, (table != "").any()]) + "\n\n" + "\n".join(advice)


def _as_understood(row: Any) -> dict[str, str]:
    percent = wording.is_percent(row.indicator, row.versus, row.is_proportion)
    estimate, interval = wording.number(row.estimate, percent), wording.span(row.ci_low, row.ci_high, percent)
    constraint = wording.constraint(row, percent)
    return {
        "Row": str(row.row or ""),
        "Target": wording.subject(row.indicator, row.population, row.versus),
        "Site": row.site,
        "Year": wording.when(row),
        "Data": f"{estimate} ({interval})".strip() if interval else estimate,
        "Fitted as": _use(row, percent, bool(constraint)),
        "Constraint": constraint,
        "Prior's central 95%": wording.span(row.lower, row.upper, percent),
        "Inside": wording.number(row.share_inside, True) if constraint else "",
        "": _flag(row),
    }


def _use(row: Any, percent: bool, has_constraint: bool) -> str:
    if row.use != "fit":
        return "validation only"
    if row.likelihood == "none":
        return "constraint" if has_constraint else "not fitted"
    form, parts = LIKELIHOODS[row.likelihood], [row.likelihood]
    if "n" in form.needs:
        parts.append(f"n {row.n:,.0f}")
    for column in {"sd", "dispersion"} & set(form.needs):
        size = row.spread_from or wording.number(getattr(row, column), percent and column in form.in_unit)
        parts.append(f"{column} {size}")
    if row.weight != 1:
        parts.append(f"weight {row.weight:g}")
    return ", ".join(parts)


def _flag(row: Any) -> str:
    if row.is_scale_doubtful:
        return "another scale?"
    if row.is_impossible:
        return "impossible"
    return "out of reach" if row.is_out_of_reach else ""
