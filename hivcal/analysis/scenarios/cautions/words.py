"""How cautions name changes, years and amounts."""

from __future__ import annotations

import math
from collections.abc import Sequence

from hivcal.inputs.scenario.changes import Change

MOST_LISTED = 6


def named(index: int, change: Change) -> str:
    what = change.programme.indicator if change.programme else change.lever
    whom = "" if change.population == "all" else f", {change.population}"
    return f"change {index + 1} ({what}{whom})"


def sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def years(start: float, end: float) -> str:
    return f"from {start:.10g} on" if end == math.inf else f"from {start:.10g} to {end:.10g}"


def amount(value: float, is_proportion: bool = False) -> str:
    if is_proportion:
        return f"{100 * value:.4g}%"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def listed(items: Sequence[object], conjunction: str = "", comma: str = ", ") -> str:
    *first, last = map(str, items[: MOST_LISTED + 1])
    if len(items) > MOST_LISTED:
        return f"{comma.join(first)} and {len(items) - MOST_LISTED:,} more"
    return f"{comma.join(first)} {conjunction} {last}" if first and conjunction else comma.join([*first, last])
