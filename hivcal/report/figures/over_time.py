"""What every figure over time is made of: a median with its bands, and the data that go on it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hivcal.inputs.distributions import Z_95
from hivcal.inputs.study.targets import LEVELS
from hivcal.report import wording
from hivcal.report.figures.style import (
    BLUE,
    LIGHT_GREY,
    ORANGE,
    PURPLE,
    VERMILION,
    label_values,
    label_years,
    set_title,
)

SUBJECT = ["indicator", "population", "versus"]
DATA_STYLES = {  # by use, and by whether they are another model's: a marker, its two colours and a label
    ("fit", False): ("o", "black", "black", "Fitted data"),
    ("validate", False): ("D", VERMILION, "white", "Validation data"),
    ("fit", True): ("s", "dimgrey", "dimgrey", "Another model, fitted"),
    ("validate", True): ("s", "dimgrey", "white", "Another model"),
}
BOUND_STYLES = {  # a colour, a width, an opacity and a label
    "fit": (ORANGE, 3.5, 0.55, "Constraint"),
    "any_of": (PURPLE, 3.5, 0.55, "Constraint: any one will do"),
    "validate": (VERMILION, 1.4, 0.9, "Validation range"),
}
MOST_HEADROOM = 1.4  # by which the predictive band may stretch a panel


def draw_bands(ax: Axes, band: pd.DataFrame) -> None:
    """One subject's median, with its 50% and 95% bands."""
    shade: dict[str, Any] = {"color": BLUE, "linewidth": 0}
    ax.plot(band.year, band["median"], color=BLUE, label="Median")
    ax.fill_between(band.year, band.lower_quartile, band.upper_quartile, alpha=0.35, label="50% band", **shade)
    ax.fill_between(band.year, band.lower, band.upper, alpha=0.15, label="95% band", **shade)


def draw_line(ax: Axes, band: pd.DataFrame, label: str, style: dict[str, Any], *, is_shaded: bool = True) -> None:
    """One of several medians in a panel, with its 95% band."""
    ax.plot(band.year, band["median"], label=label, **style)
    if is_shaded:
        ax.fill_between(band.year, band.lower, band.upper, color=style["color"], alpha=0.13, linewidth=0)


def finish_panel(ax: Axes, title: str, is_percent: bool, letters: int = 33) -> None:
    """Call it last, as it fixes the scale. That takes in 0."""
    set_title(ax, title, letters)
    label_years(ax)
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    label_values(ax.yaxis, is_percent)
    if 0 <= ax.dataLim.ymin < np.inf:
        ax.set_ylim(0, 1.05 * ax.dataLim.ymax or 1)
    elif ax.dataLim.ymax < 0:
        ax.set_ylim(top=0)


def is_percent(band: pd.DataFrame) -> bool:
    first = band.iloc[0]
    return wording.is_percent(first.indicator, first.versus, first.is_proportion)


def draw_beside_targets(ax: Axes, band: pd.DataFrame, targets: pd.DataFrame) -> None:
    """A whole panel: one subject's bands, and its targets."""
    draw_bands(ax, band)
    _draw_bounds(ax, _corrected(targets))
    draw_estimates(ax, targets)
    finish_panel(ax, wording.subject(*band.iloc[0][SUBJECT]), is_percent(band))
    _draw_predictive_band(ax, band)


def _draw_predictive_band(ax: Axes, band: pd.DataFrame) -> None:
    if "predictive_upper" in band and band.predictive_upper.notna().any():
        top = ax.get_ylim()[1]
        style: dict[str, Any] = {"color": LIGHT_GREY, "alpha": 0.5, "linewidth": 0, "zorder": 0}
        ax.fill_between(band.year, band.predictive_lower, band.predictive_upper, label="95% of new surveys", **style)
        ax.set_ylim(top=np.clip(1.03 * band.predictive_upper.max(), top, MOST_HEADROOM * top))


def _is_missed(targets: pd.DataFrame) -> pd.Series:
    if "predictive_lower" not in targets:
        return pd.Series(False, targets.index)
    is_outside = (targets.estimate < targets.predictive_lower) | (targets.estimate > targets.predictive_upper)
    return is_outside & (targets.likelihood != "none")


def _corrected(targets: pd.DataFrame) -> pd.DataFrame:
    """The bands are of true values, so a survey with an imperfect assay is corrected (Rogan and Gladen 1978)."""
    false_positives = 1 - targets.get("specificity", 1.0)
    gain = targets.get("sensitivity", 1.0) - false_positives
    levels = {column: ((targets[column] - false_positives) / gain).clip(lower=0) for column in LEVELS}
    return targets.assign(**levels, standard_error=targets.standard_error / gain)


def _draw_bounds(ax: Axes, targets: pd.DataFrame) -> None:
    bounded = targets[targets["min"].notna() | targets["max"].notna()]
    top = np.nanmax([ax.get_ylim()[1], *bounded["max"], *bounded["min"]])
    is_alternative = (bounded.use == "fit") & (bounded.get("any_of", "") != "")
    for use, rows in bounded.groupby(bounded.use.mask(is_alternative, "any_of")):
        colour, width, alpha, label = BOUND_STYLES[use]
        low, high = rows["min"].fillna(0), rows["max"].fillna(top)
        ax.vlines(rows.year, low, high, colour, linewidth=width, alpha=alpha, label=label, zorder=1.5)


def draw_estimates(ax: Axes, targets: pd.DataFrame, along: str = "year") -> None:
    is_missed = _is_missed(targets)
    targets = _corrected(targets).assign(is_modelled=targets.get("data_kind", "") == "model")
    for style, rows in targets[targets.estimate.notna()].groupby(["use", "is_modelled"]):
        marker, colour, face, label = DATA_STYLES[style]
        reach = Z_95 * rows.standard_error
        low = rows.ci_low.fillna((rows.estimate - reach).clip(lower=rows.estimate.clip(upper=0)))
        ax.vlines(rows[along], low, rows.ci_high.fillna(rows.estimate + reach), colour, linewidth=0.8)
        if "years" in rows:
            ax.hlines(rows.estimate, rows.year - rows.years / 2, rows.year + rows.years / 2, colour, linewidth=0.5)
        ax.plot(rows[along], rows.estimate, marker, color=colour, markerfacecolor=face, markersize=3.2, label=label)
    if is_missed.any():
        ring: dict[str, Any] = {"color": VERMILION, "fillstyle": "none", "markersize": 6.5, "markeredgewidth": 0.7}
        ax.plot(targets[along][is_missed], targets.estimate[is_missed], "o", label="Outside its interval", **ring)
