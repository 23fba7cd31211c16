"""Each option's person-years and events, integrated along each set's solution. No price or weight enters here."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hivcal.analysis.budgets.payments import lengths_between
from hivcal.analysis.budgets.reconciling import reconciled_in
from hivcal.analysis.economics.spending import SPENDING, Accounting
from hivcal.analysis.scenarios.counterfactuals import Answer, Question, answers
from hivcal.analysis.scenarios.multipliers import relative_miss
from hivcal.analysis.scenarios.past import Past
from hivcal.engine import Model
from hivcal.engine.indicators import counted, integral
from hivcal.engine.quantities import ZERO, Entry, Quantity
from hivcal.engine.solver import Accounts
from hivcal.inputs.economics.costs import Costs, Item
from hivcal.inputs.economics.question import Horizon
from hivcal.inputs.scenario.scenarios import Scenario, Variant

BASELINE = "baseline"
EPIDEMIC = ("infections", "deaths")  # which are reported whether or not they are valued
MISS = "worst_miss"


@dataclass(frozen=True)
class Option:
    name: str
    scenario: str
    description: str
    variant: Variant

    @property
    def is_baseline(self) -> bool:
        return self.name == BASELINE


@dataclass(frozen=True)
class Layout:
    """What every option's ledger counts, and when. Rows that differ only in their dates share an item."""

    items: tuple[Item, ...]
    years: tuple[float, ...]  # the ends of the budget years, and every date of a row between them
    discount: float

    @classmethod
    def of(cls, model: Model, costs: Costs, horizon: Horizon) -> Layout:
        """In an order that the table's doesn't change."""
        counts = [name for name in EPIDEMIC if name in model.indicator_named and model.indicator_named[name].is_count]
        items = {*map(Item, counts), *(row.item.undated for row in costs.rows)}
        dates = (year for row in costs.rows for year in (row.item.from_year, row.item.to_year))
        years = {*horizon.years, *(year for year in dates if horizon.from_year < year < horizon.to_year)}
        return cls(tuple(sorted(items, key=repr)), tuple(sorted(years)), horizon.discount)


@dataclass(frozen=True)
class Ledger:
    """The baseline's holds amounts. Another option's holds its differences from a baseline on its own time grid."""

    discounted: np.ndarray  # running totals, by set, item and year of the layout
    undiscounted: np.ndarray
    worst_miss: np.ndarray  # by set, of any goal or programme's number, as a share of it
    sampled: dict[str, np.ndarray]  # the efficacies and multipliers that were drawn for each set

    def as_table(self) -> pd.DataFrame:
        """A row for each set and item: the discounted totals, the undiscounted, and then the set's own columns."""
        amounts = np.dstack([self.discounted, self.undiscounted])
        table = pd.DataFrame(amounts.reshape(-1, amounts.shape[2]), copy=False).rename(columns=str)
        by_set = pd.DataFrame({MISS: self.worst_miss} | self.sampled)
        return pd.concat([table, by_set.loc[by_set.index.repeat(amounts.shape[1])].reset_index(drop=True)], axis=1)

    @classmethod
    def from_table(cls, table: pd.DataFrame, items: int) -> Ledger:
        split = list(table).index(MISS)
        amounts, by_set = table.iloc[:, :split].to_numpy().reshape(-1, items, split), table.iloc[::items, split:]
        sampled = {name: by_set[name].to_numpy() for name in by_set.columns[1:]}
        return cls(amounts[:, :, : split // 2], amounts[:, :, split // 2 :], by_set[MISS].to_numpy(), sampled)


def options_of(scenarios: Sequence[Scenario]) -> list[Option]:
    """The baseline, and each variant of each scenario. A set is run once, so it gets one draw of what is sampled."""
    options = [Option(BASELINE, BASELINE, "No change", Variant("", (), (), ()))]
    for scenario in scenarios:
        for variant in scenario.variants:
            name = f"{scenario.name}: {variant.label}" if variant.label else scenario.name
            bare = replace(variant, measures=(), variables=(), samples=1)
            options.append(Option(name, scenario.name, scenario.description, bare))
    return options


def ledgers_of(past: Past, options: Sequence[Option], layout: Layout) -> Iterator[Ledger]:
    """For each option in turn."""
    model, accounts, questions, books = past.study.model, Accounts(layout.years[0], layout.discount), [], []
    for option in options:
        funding = option.variant.funding
        books.append(book := funding and Accounting(model, funding, layout.items, layout.years))
        entries = [_entries(model, item, option.variant.products) for item in layout.items]
        integrals: list[Quantity] = []
        for is_discounted in True, False:
            integrals += [integral(these, is_discounted=is_discounted) for these in entries]
            integrals += book.quantities(is_discounted) if book else []
        questions.append(Question(option.variant, book.years if book else layout.years, tuple(integrals), accounts))
    for option, book, answer in zip(options, books, answers(past, questions), strict=True):
        if book:
            yield _ledger(option, answer, _with_spending(past, option.variant, layout, book, answer))
        else:
            yield _ledger(option, answer, answer.baseline if option.is_baseline else answer.scenario - answer.baseline)


def _with_spending(past: Past, variant: Variant, layout: Layout, book: Accounting, answer: Answer) -> np.ndarray:
    """The differences from the baseline, in the layout's own years and items."""
    assert variant.funding
    reconciled = reconciled_in(past, variant.funding.programmes, variant.funding.start, variant.seed)
    count, totals = len(layout.items), []
    halves = (np.split(values, 2, axis=2) for values in (answer.baseline, answer.scenario))
    for discount, baseline, scenario in zip((layout.discount, 0.0), *halves, strict=True):
        lengths = lengths_between(book.years, discount)
        corrections = book.corrections(reconciled, lengths, baseline[:, :, count:], scenario[:, :, count:])
        totals.append((scenario - baseline)[:, :, :count] + corrections)
    return np.dstack(totals)[:, np.searchsorted(book.years, layout.years)]


def _ledger(option: Option, answer: Answer, totals: np.ndarray) -> Ledger:
    variant = option.variant
    discounted, undiscounted = np.split(totals.transpose(0, 2, 1), 2, axis=1)
    misses = abs(np.hstack([answer.shortfalls["miss"], relative_miss(answer.attained, variant.goals)]))
    by_change = zip(variant.free_changes, answer.multipliers.T, strict=True)
    sampled = {_name_of(option, index): values for index, values in by_change if variant.changes[index].sampled}
    return Ledger(discounted, undiscounted, misses.max(axis=1, initial=0), sampled)


def sampled_names(option: Option) -> list[str]:
    return [_name_of(option, index) for index, change in enumerate(option.variant.changes) if change.sampled]


def _name_of(option: Option, index: int) -> str:
    change = option.variant.changes[index]
    if change.prep and not change.distribution:
        return change.prep.efficacy_name
    return f"{option.scenario.lower()}_multiplier_{index + 1}"


def _entries(model: Model, item: Item, products: list[str]) -> tuple[Entry, ...]:
    if item == SPENDING:
        return (ZERO,)
    if not item.product:
        return counted(model, item.indicator, item.population)
    if item.product not in products:
        return (ZERO,)
    return counted(model, item.indicator, item.population, products.index(item.product))
