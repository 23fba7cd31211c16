"""Numbers and names as readers expect them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from hivcal.engine.counts import INDICATORS
from hivcal.engine.levers import UNITS

RESULT_NAMES = {
    "value": "Scenario",
    "difference": "Difference",
    "relative_change": "Change",
    "fraction_averted": "Fraction averted",
    "attributable_fraction": "Attributable fraction",
}
SWEEPS = {
    "multiply": r"×\1",
    "set": r"set to \1",
    "from_year": r"from \1",
    "to_year": r"to \1",
    "duration_years": r"for \1 y",
    "ramp_years": r"ramp \1 y",
    "recovery_years": r"recovery \1 y",
    "efficacy": r"efficacy \1",
}
LEVERS = {
    "testing": "Rate of testing",
    "art_initiation": "Rate of starting ART",
    "art_dropout": "Rate of stopping ART",
    "viral_suppression": "Suppression on ART",
    "circumcision": "Circumcised",
}
CAPITALS = re.compile(r"\b(fsw|msm|msmw|msme|pwid|tgw|hiv|art)\b")


def number(value: float | None, is_percent: bool = False, is_signed: bool = False) -> str:
    """Three significant figures, or all of a large number's."""
    if value is None or not math.isfinite(value):
        return "" if value is None or math.isnan(value) else str(value)
    value, sign = value * (100 if is_percent else 1) + 0.0, "+" if is_signed and value else ""
    unit = "%" if is_percent else ""
    if not value or not 1e-4 <= abs(value) < 1e15:
        return f"{value:{sign}.2g}" + unit
    decimals = max(2 - math.floor(math.log10(abs(float(f"{value:.3g}")))), 0)
    if is_percent:
        decimals = min(decimals, 2 if abs(value) >= 0.1 else decimals - 1)
    return f"{value:{sign},.{decimals}f}" + unit


def amount(value: float) -> str:
    """Three significant figures: 45,600, 12.3M, 1.05bn."""
    if not math.isfinite(value):
        return ""
    rounded = float(f"{value:.3g}")
    for size, suffix in (1e9, "bn"), (1e6, "M"):
        if abs(rounded) >= size:
            return number(rounded / size) + suffix
    return number(rounded)


def span(low: float, high: float, is_percent: bool = False, is_signed: bool = False) -> str:
    ends = number(low, is_percent, is_signed), number(high, is_percent, is_signed)
    if all(ends):
        return f"{ends[0].removesuffix('%')} to {ends[1]}"
    return f"at least {ends[0]}" if ends[0] else f"at most {ends[1]}" if ends[1] else ""


def constraint(row: Any, is_percent: bool = False) -> str:
    """A target's bounds. A run by the first release has no `any_of`."""
    bounds, any_of = span(row.min, row.max, is_percent), getattr(row, "any_of", "")
    return f"{bounds} (any of: {any_of})" if any_of else bounds


def when(row: Any) -> str:
    """A target's year, or the two that it counts between. Older runs have no `from_year`."""
    start = getattr(row, "from_year", math.nan)
    return f"{row.year:.10g}" if math.isnan(start) else f"{start:.10g} to {row.year:.10g}"


def interval(row: Any, is_percent: bool = False, is_signed: bool = False) -> str:
    """A row's `median`, with its `lower` and `upper`."""
    median = number(row.median, is_percent, is_signed)
    return median and f"{median} ({span(row.lower, row.upper, is_percent, is_signed)})"


def is_percent(indicator: str, versus: str = "", is_proportion: bool | None = None) -> bool:
    if is_proportion is None and versus:
        is_proportion = indicator == "size"
    elif is_proportion is None:
        is_proportion = (
            INDICATORS[indicator].is_proportion if indicator in INDICATORS else UNITS.get(indicator) == "proportion"
        )
    return bool(is_proportion) or (indicator == "incidence" and not versus)


def is_result_percent(row: Any) -> bool:
    """Of a row of a scenario's summary."""
    return row.result not in ("baseline", "value", "difference") or is_percent(row.indicator, row.versus)


def people(label: str) -> str:
    spaced = re.sub(r"(lower|higher)_risk", r"\1-risk", label).replace("non_", "non-").replace("_", " ")
    return CAPITALS.sub(lambda match: match[0].upper(), spaced)


def variant(label: str) -> str:
    """`multiply = 0.5, duration_years = 1` reads `×0.5, for 1 y`."""
    for key, words in SWEEPS.items():
        label = re.sub(rf"\b{key} = ([^,]+)", words, label)
    return people(label.replace("between_men partnerships", "partnerships between men"))


def case(row: Any) -> str:
    """A row's scenario, with its variant."""
    return ": ".join(filter(None, [row.scenario, variant(row.variant)]))


def meaning(indicator: str) -> str:
    if indicator in INDICATORS:
        return INDICATORS[indicator].meaning
    return LEVERS.get(indicator) or capitalised(people(indicator))


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def partnerships(kinds: Iterable[str]) -> dict[str, str]:
    """Each kind's labels in words. Its first label is enough, if no other kind starts with that."""
    labels = {kind: kind.split() for kind in kinds}
    firsts = [these[:1] for these in labels.values()]
    shared = set.intersection(*map(set, labels.values())) if len(labels) > 1 else set()
    names = {}
    for kind, these in labels.items():
        telling = these[:1] if firsts.count(these[:1]) == 1 else [label for label in these if label not in shared]
        names[kind] = ", ".join(map(people, telling or these))
    return names


def with_partnerships(table: pd.DataFrame) -> pd.DataFrame:
    """For showing: a row that is narrowed to a partnership says so in its population, as in `fsw (commercial)`."""
    if "partnership" not in table:
        return table
    kinds = table.partnership.fillna("")
    population = table.population.where(kinds == "", table.population + " (" + kinds + ")")
    return table.assign(population=population).drop(columns="partnership")


def subject(indicator: str, population: str, versus: str = "") -> str:
    if versus and indicator == "size":
        return f"Size of {people(population)} / {people(versus)}"
    whom = f"{people(population)} / {people(versus)}" if versus else people(population)
    return f"{meaning(indicator)}, {whom}"


def years(row: Any) -> str:
    """When a scenario's measure is counted or read."""
    is_counted = row.indicator.startswith("cumulative_")
    return f"{row.from_year:.10g} to {row.to_year:.10g}" if is_counted else f"{row.to_year:.10g}"


def counted(count: int, name: str) -> str:
    return f"{count:,} {name}" if count == 1 else f"{count:,} {name}s"


def joined(parts: Sequence[str]) -> str:
    return "".join(parts) if len(parts) < 2 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def span_of_years(first: float, last: float) -> str:
    first, last = math.floor(first), math.floor(last)
    return f"of {first}" if first == last else f"from {first} to {last}"
