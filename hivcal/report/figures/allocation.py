"""Figures of a budget: the splits, the outcome against the budget, and regret."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import MaxNLocator

from hivcal.report.figures.style import (
    BLUE,
    GREY,
    LIGHT_GREY,
    ORANGE,
    VERMILION,
    Picture,
    label_values,
    legend_below,
    pages,
    panels,
    set_title,
    shortened,
)
from hivcal.report.tables.allocation import SPLIT_NAMES, objective_name, total_name, totals_of
from hivcal.report.wording import capitalised
from hivcal.store.run import Allocation

COLOURS = {"best": BLUE, "proportional": GREY, "median_set": VERMILION}
DASHES = {"best": "-", "proportional": "--", "median_set": ":"}
IN_A_ROW, ON_A_PAGE = 2, 6


def allocation_pictures(result: Allocation) -> Iterator[Picture]:
    yield from _splits(result)
    yield _against_the_budget(result)
    if result.has("regret"):
        yield from _regrets(result)


def _splits(result: Allocation) -> Iterator[Picture]:
    """On a square-root scale, as treatment may have a hundred times what a key population's programme has."""
    names = [shortened(name, 30) for name in result.programmes.programme]
    places, largest = np.arange(len(names)), result.spending[["today", "spending", "range_high"]].max().max()
    for name, page in pages("allocation-splits", totals_of(result), ON_A_PAGE, IN_A_ROW):
        figure, axes = panels(len(page), IN_A_ROW, 0.7 + 0.24 * len(names))
        for index, (ax, total) in enumerate(zip(axes, page, strict=True)):
            rows = result.spending[result.spending.total == total]
            ax.barh(places - 0.19, rows.today, 0.36, color=LIGHT_GREY, label="Today")
            ax.barh(places + 0.19, rows.spending, 0.36, color=BLUE, label="The best split")
            if rows.range_low.notna().any():
                kept = "Keeps 99% of the gain"
                ax.hlines(places + 0.19, rows.range_low, rows.range_high, ORANGE, linewidth=1.6, label=kept)
            ax.set_xscale("function", functions=(lambda x: np.sqrt(np.maximum(x, 0)), np.square))
            ax.set(
                xlim=(0, 1.04 * largest or 1),
                ylim=(len(names) - 0.5, -0.5),
                xlabel=_in_money("Spending a year", result),
            )
            ax.set_xticks(_square_ticks(largest or 1))
            ax.set_yticks(places, [""] * len(names) if index % IN_A_ROW else names)
            ax.tick_params(axis="y", length=0)
            label_values(ax.xaxis, is_percent=False)
            set_title(ax, capitalised(total_name(result, total)), 45)
        legend_below(figure, axes)
        yield Picture.of(name, figure, "Each programme's spending, on a square-root scale.")


def _square_ticks(largest: float) -> list[float]:
    """Round numbers that are about evenly spaced on that scale."""
    ticks = (float(f"{largest * share**2:.1g}") for share in (0, 0.22, 0.45, 0.7, 0.92))
    return [tick for tick in ticks if tick <= 1.04 * largest]


def _against_the_budget(result: Allocation) -> Picture:
    figure, (ax,) = panels(1, 1, 2.8)
    curve = result.curve
    best = result.summary.query("split == 'best' and against == 'today' and outcome == 'objective'").sort_values(
        "total"
    )
    ax.fill_between(curve.total, curve.lower, curve.upper, color=LIGHT_GREY, alpha=0.5, linewidth=0)
    ax.plot(curve.total, curve["mean"], "--", color=GREY, label=SPLIT_NAMES["proportional"])
    ax.vlines(best.total, best.lower, best.upper, BLUE, linewidth=1)
    ax.plot(best.total, best["mean"], "o-", color=BLUE, markersize=4, label=SPLIT_NAMES["best"])
    ax.plot(result.programmes.today.sum(), 0, "s", color="black", markersize=4, label=SPLIT_NAMES["today"])
    ax.axhline(0, color=GREY, linewidth=0.5, zorder=0)
    ax.set(xlabel=_in_money("Budget a year", result), ylabel=f"{capitalised(objective_name(result))} averted")
    for axis in ax.xaxis, ax.yaxis:
        label_values(axis, is_percent=False)
    legend_below(figure, [ax])
    caption = "What each budget averts against today's spending: means and 95% intervals. Below 0, it does harm."
    return Picture.of("allocation-budget", figure, caption)


def _regrets(result: Allocation) -> Iterator[Picture]:
    for name, page in pages("allocation-regret", totals_of(result), ON_A_PAGE, IN_A_ROW):
        figure, axes = panels(len(page), IN_A_ROW, 2.1)
        for ax, total in zip(axes, page, strict=True):
            for split, regret in result.regret[result.regret.total == total].groupby("split", sort=False).regret:
                ax.ecdf(regret, label=SPLIT_NAMES[split], color=COLOURS[split], linestyle=DASHES[split])
            ax.set(
                xlabel=f"Regret, in {objective_name(result)}", ylabel="Sets with at most this regret", ylim=(0, 1.02)
            )
            ax.xaxis.set_major_locator(MaxNLocator(5))
            label_values(ax.xaxis, is_percent=False)
            label_values(ax.yaxis, is_percent=True)
            set_title(ax, capitalised(total_name(result, total)), 45)
        legend_below(figure, axes)
        caption = "Regret: how far each split falls short of what would be best if that set were known to be true."
        yield Picture.of(name, figure, f"{caption} Further left is better.")


def _in_money(words: str, result: Allocation) -> str:
    return f"{words} ({result.info['currency']})" if result.info["currency"] else words
