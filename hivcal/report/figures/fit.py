"""The model beside its targets."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hivcal.analysis.age_profiles import age_profiles
from hivcal.inputs.distributions import Z_95
from hivcal.report import wording
from hivcal.report.figures.over_time import SUBJECT, draw_beside_targets
from hivcal.report.figures.style import (
    COLOURS,
    GREY,
    MARKERS,
    PALE_GREY,
    Picture,
    in_legend,
    label_years,
    legend_below,
    legend_beside,
    pages,
    panels,
)
from hivcal.report.tables.bands import bands_of, targets_of, targets_on_curves
from hivcal.store.run import Run

YEARS_AFTER_DATA = 5
PANELS_A_PAGE = 12
PREDICTIVE_CAPTION = (
    " The grey band should hold 95% of new surveys of middling size. A ringed survey is outside its own predictive "
    "interval, which allows for its size and its site."
)


def fit_pictures(run: Run) -> Iterator[Picture]:
    bands = bands_of(run)
    caption = "The model against the data, with their 95% intervals, and the constraints."
    yield from beside_targets(run, bands[bands.kind != "lever"], "fit", caption)


def beside_targets(run: Run, bands: pd.DataFrame, name: str, caption: str) -> Iterator[Picture]:
    """A panel for each of these bands that has targets. Prevalence comes first."""
    bands = wording.with_partnerships(bands[bands.year <= run.targets.year.max() + YEARS_AFTER_DATA])
    by_subject = dict(iter(bands.groupby(SUBJECT)))
    rows = targets_on_curves(run)
    by_age = age_profiles(rows)
    along_age = set(zip(by_age.indicator, by_age.population, strict=True))  # which have figures of their own
    targets = dict(iter(wording.with_partnerships(rows).groupby(SUBJECT)))
    targets = {subject: found for subject, found in targets.items() if subject[:2] not in along_age}
    subjects = sorted(targets.keys() & by_subject.keys(), key=lambda subject: (subject[0] != "prevalence", subject))
    for page_name, page in pages(name, subjects, PANELS_A_PAGE, in_a_row=3):
        figure, axes = panels(len(page), 3, 1.75)
        for ax, subject in zip(axes, page, strict=True):
            draw_beside_targets(ax, by_subject[subject], targets[subject])
        legend_below(figure, axes, most_columns=4)
        is_predicted = "predictive_upper" in bands and any(by_subject[s].predictive_upper.notna().any() for s in page)
        yield Picture.of(page_name, figure, caption + PREDICTIVE_CAPTION if is_predicted else caption)


def residual_pictures(run: Run) -> Iterator[Picture]:
    """The first release stored only the misfit, which allows for nothing but sampling error."""
    targets = targets_of(run)
    column, unit = ("surprise", "sds of a new survey") if "surprise" in targets else ("misfit", "standard errors")
    residuals = targets[column] if column == "surprise" else -targets[column]
    targets = targets.assign(residual=residuals)[np.isfinite(residuals)]
    if len(targets) < 2:
        return
    figure, (ax,) = panels(1, 1, 2.0)
    ax.axhspan(-Z_95, Z_95, color=PALE_GREY, linewidth=0)
    ax.axhline(0, color=GREY, linewidth=0.6)
    common = list(targets.indicator.value_counts().index[: len(COLOURS) - 1])
    names = [wording.meaning(indicator) if indicator in common else "Others" for indicator in targets.indicator]
    for index, (name, rows) in enumerate(targets.assign(name=names).groupby("name", sort=False)):
        faces = np.where(rows.use == "fit", COLOURS[index], "none")
        style: dict[str, Any] = {"marker": MARKERS[index], "s": 12, "linewidths": 0.7, "edgecolors": COLOURS[index]}
        ax.scatter(rows.year, rows.residual, facecolors=faces, **style)
        ax.scatter([], [], facecolors=COLOURS[index], label=in_legend(name, 32), **style)
    ax.set_ylabel(f"Data less model, in {unit}")
    label_years(ax, 8)
    legend_beside(ax)
    caption = (
        "Residuals. About 95% should lie in the grey band, with no trend and no indicator all on one side. Hollow "
        "points weren't fitted."
    )
    yield Picture.of("residuals", figure, caption)
