"""The model beside surveys and other models, along age."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hivcal.analysis.age_profiles import age_profiles
from hivcal.engine.counts import INDICATORS
from hivcal.report import wording
from hivcal.report.figures.over_time import draw_estimates
from hivcal.report.figures.style import BLUE, Picture, label_values, legend_below, pages, panels, set_title
from hivcal.report.tables.bands import targets_of
from hivcal.store.run import Run

PANELS_A_PAGE, COLUMNS = 16, 4
CAPTION = (
    "The model against surveys and other models, by five-year age, with its median and 95% band. "
    "A ringed figure is outside its own predictive interval."
)


def by_age_pictures(run: Run) -> Iterator[Picture]:
    """A panel for each indicator, year and sex. Prevalence comes first."""
    rows = age_profiles(targets_of(run))
    # A count for 31 December goes with the surveys of the year that it ends.
    rows = rows.assign(calendar_year=np.ceil(rows.year) - 1)
    for indicator in sorted(rows.indicator.unique(), key=lambda name: name != "prevalence"):
        shown = list(rows[rows.indicator == indicator].groupby(["calendar_year", "people"]))
        for name, page in pages(f"by-age-{indicator.replace('_', '-')}", shown, PANELS_A_PAGE, in_a_row=COLUMNS):
            figure, axes = panels(len(page), COLUMNS, 1.45)
            for ax, ((year, people), panel) in zip(axes, page, strict=True):
                _draw(ax, panel)
                set_title(ax, f"{wording.capitalised(wording.people(people or 'all'))}, {year:.0f}", 26)
                label_values(
                    ax.yaxis,
                    wording.is_percent(indicator, "", indicator in INDICATORS and INDICATORS[indicator].is_proportion),
                )
            top = max(ax.dataLim.ymax for ax in axes)
            for ax in axes:
                ax.set_ylim(0, 1.05 * top or 1)
            figure.suptitle(f"{wording.meaning(indicator)}, by age")
            legend_below(figure, axes, most_columns=4)
            yield Picture.of(name, figure, CAPTION)


def _draw(ax: Axes, rows: pd.DataFrame) -> None:
    model = rows.groupby("age")[["median", "lower", "upper"]].mean()
    ax.plot(model.index, model["median"], color=BLUE, label="Median")
    ax.fill_between(model.index, model.lower, model.upper, color=BLUE, alpha=0.2, linewidth=0, label="95% band")
    draw_estimates(ax, rows, along="age")
    ax.set_xlim(0, max(rows.age.max(), 62.5) + 2.5)
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
