"""Figures of how the search and the sampler went."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hivcal.inference.diagnostics import LARGEST_RHAT, least_ess
from hivcal.report.figures.style import BLUE, GREY, ORANGE, Picture, label_values, legend_below, panels, shortened
from hivcal.store.run import Run

MOST_REASONS = 30
PROGRESS = {  # the column to follow for each sampler, and its title
    "subset": ("log_mass", "Search: log share of the prior left"),
    "smc": ("power", "SMC: the likelihood's power"),
    "imis": ("expected_unique", "IMIS: unique sets in a resample"),
    "imis-flat": ("best_log_likelihood", "IMIS: best log-likelihood"),
}


def rejection_pictures(run: Run) -> Iterator[Picture]:
    if not run.has("rejections"):
        return
    table = run.rejections[run.rejections.rejected > 0].nlargest(MOST_REASONS, "rejected").sort_index()
    if len(table):
        figure, (ax,) = panels(1, 1, 0.16 * len(table), margin=0.6)
        bars = ax.barh(np.arange(len(table)), table.rejected / table.reached, color=BLUE)
        ax.bar_label(
            bars, [f"{row.rejected:,} of {row.reached:,}" for row in table.itertuples()], padding=3, color=GREY
        )
        ax.set_yticks(np.arange(len(table)), [shortened(reason, 50) for reason in table.reason])
        ax.set(xlim=(0, 1.25), xticks=np.linspace(0, 1, 5), ylim=(len(table) - 0.4, -0.6))
        ax.set_xlabel("Rejected, of the draws that got that far")
        label_values(ax.xaxis, is_percent=True)
        yield Picture.of(
            "rejections", figure, "Which constraints rejected draws from the prior, in the order of checking."
        )


def diagnostic_pictures(run: Run) -> Iterator[Picture]:
    samplers = list(run.stages.groupby("sampler", sort=False)) if run.has("stages") else []
    samplers = [(sampler, stages) for sampler, stages in samplers if stages.stage.max() > 1]
    table = run.diagnostics[np.isfinite(run.diagnostics.rhat)]
    if not samplers and not len(table):
        return
    figure, axes = panels(len(samplers) + bool(len(table)), 3, 2.0)
    for ax, (sampler, stages) in zip(axes, samplers, strict=False):
        column, title = PROGRESS[sampler]
        for _, replicate in stages.groupby("replicate"):
            ax.plot(replicate.stage, replicate[column], ".-", color=BLUE, markersize=3, linewidth=0.8)
        ax.set_title(title)
        ax.set_xlabel("Stage")
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if len(table):
        _draw_agreement(axes[-1], table, run.record.size or 0)
        legend_below(figure, axes)
    yield Picture.of("diagnostics", figure, "Progress by stage, and the agreement of independent replicates.")


def _draw_agreement(ax: Axes, table: pd.DataFrame, size: int) -> None:
    for kind, marker, colour in ("parameter", "o", BLUE), ("output", "^", ORANGE):
        rows = table[table.kind == kind]
        ax.plot(rows.ess, rows.rhat, marker, color=colour, markersize=2.5, alpha=0.7, label=f"{kind.capitalize()}s")
    ax.axvline(least_ess(size), color=GREY, linewidth=0.7, linestyle=":", label="Limits for convergence")
    ax.axhline(LARGEST_RHAT, color=GREY, linewidth=0.7, linestyle=":")
    ax.set_title("Replicates")
    ax.set(xlabel="Effective sample size", ylabel="R-hat", xlim=(0, None))
