"""Turns ledgers into money and DALYs. Each set gets one draw of the table of costs, which all its options share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hivcal.analysis.economics.ledgers import BASELINE, EPIDEMIC, Layout, Ledger, Option
from hivcal.analysis.streams import spread_percentiles
from hivcal.inputs.economics.costs import LARGEST, Costs, Item, Valuation
from hivcal.inputs.economics.question import Horizon

ROUNDING = 1e-10  # as a share of the baseline's total: a smaller difference from it is none


def discounted_years(years: np.ndarray | float, rate: float) -> np.ndarray | float:
    """What so many years are worth at their start: (1 - (1 + r)^-L) / ln(1 + r)."""
    force = math.log1p(rate)
    return -np.expm1(-force * years) / force if force else years


def draw_values(costs: Costs, sets: int, seed: int) -> dict[str, np.ndarray]:
    """By the row's name. Rows that are tied share their percentiles."""
    values = {}
    for row in costs.rows:
        if isinstance(row.distribution, float):
            values[row.name] = np.full(sets, row.distribution)
        else:
            percentiles = spread_percentiles(seed, f"tie {row.tie}" if row.tie else f"row {row.name}", sets)
            values[row.name] = np.clip(row.distribution.quantile(percentiles), 0, LARGEST[row.kind])
    return values


@dataclass(frozen=True)
class Amounts:
    """The baseline's, by set, and each option's excess over it, by set and option. Both may then run by year."""

    baseline: np.ndarray
    extra: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.baseline[:, None] + self.extra

    def __add__(self, other: Amounts) -> Amounts:
        return Amounts(self.baseline + other.baseline, self.extra + other.extra)

    def times(self, by_set: np.ndarray | float) -> Amounts:
        return Amounts((self.baseline.T * by_set).T, (self.extra.T * by_set).T)

    def over_all_years(self) -> Amounts:
        return Amounts(self.baseline.sum(axis=-1), self.extra.sum(axis=-1))


@dataclass(frozen=True)
class Valued:
    """The first option and the first ledger are the baseline's."""

    options: Sequence[Option]
    ledgers: Sequence[Ledger]
    layout: Layout
    costs: Costs
    values: dict[str, np.ndarray]
    horizon: Horizon

    @cached_property
    def outcomes(self) -> dict[tuple[str, bool], Amounts]:
        """By name, and whether it is discounted."""
        found = {}
        for is_discounted in True, False:
            found["cost", is_discounted] = self._worth(self.costs.of_kind("cost"), is_discounted)
            health = [*self.costs.of_kind("disability"), *self.costs.of_kind("years_lost")]
            found["dalys", is_discounted] = self._worth(health, is_discounted)
            for name in EPIDEMIC:
                if Item(name) in self.layout.items:
                    found[name, is_discounted] = self._over_the_horizon(self._amounts(Item(name), is_discounted))
        return found

    @cached_property
    def is_sound(self) -> np.ndarray:
        """By set: whether it could be solved under every option."""
        return np.all([np.isfinite(ledger.discounted).all(axis=(1, 2)) for ledger in self.ledgers], axis=0)

    @property
    def yearly_cost(self) -> Amounts:
        """Undiscounted."""
        rows = self.costs.of_kind("cost")
        by_row = (self.units(row, is_discounted=False).times(self.values[row.name]) for row in rows)
        return sum(by_row, self._amounts(self.layout.items[0], is_discounted=False).times(0.0))

    def units(self, row: Valuation, is_discounted: bool) -> Amounts:
        """What the row values, in the options that it applies to. Undiscounted, it is by year."""
        amounts = self._amounts(row.item, is_discounted)
        if not row.options:
            return amounts
        totals = amounts.total
        totals[:, [not row.applies_to(option.scenario) for option in self.options]] = 0.0
        baseline = amounts.baseline if row.applies_to(BASELINE) else np.zeros_like(amounts.baseline)
        return Amounts(baseline, totals - baseline[:, None])

    def worth_of(self, row: Valuation, is_discounted: bool) -> Amounts:
        value: np.ndarray | float = self.values[row.name]
        if row.kind == "years_lost" and is_discounted:
            value = discounted_years(value, self.horizon.discount)
        return self._over_the_horizon(self.units(row, is_discounted)).times(value)

    def _worth(self, rows: Sequence[Valuation], is_discounted: bool) -> Amounts:
        nothing = self._amounts(self.layout.items[0], is_discounted=True).times(0.0)  # which keeps a failed set's NaN
        return sum((self.worth_of(row, is_discounted) for row in rows), nothing)

    def _amounts(self, item: Item, is_discounted: bool) -> Amounts:
        """Within the item's dates."""
        index, years = self.layout.items.index(item.undated), self.horizon.years
        ends = [years[0], years[-1]] if is_discounted else years
        dates = np.clip([item.from_year, item.to_year], years[0], years[-1])
        at = np.searchsorted(self.layout.years, np.clip(ends, *dates))
        totals = [(one.discounted if is_discounted else one.undiscounted)[:, index] for one in self.ledgers]
        baseline, *extras = (np.diff(one[:, at]) for one in totals)
        extra = np.stack([np.zeros_like(baseline), *extras], axis=1)
        extra[abs(extra) <= ROUNDING * abs(totals[0][:, -1, None, None])] = 0.0
        amounts = Amounts(baseline, extra)
        return amounts.over_all_years() if is_discounted else amounts

    @staticmethod
    def _over_the_horizon(amounts: Amounts) -> Amounts:
        return amounts.over_all_years() if amounts.baseline.ndim > 1 else amounts
