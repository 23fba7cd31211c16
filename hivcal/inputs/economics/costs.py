"""The table of unit costs, disability weights and years of life lost."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

from hivcal.engine import Model
from hivcal.engine.counts import COUNTS, EVENTS, PREP_USERS
from hivcal.engine.indicators import counted, counts_events, indicators_of, statuses_of
from hivcal.engine.populations import UNTREATED
from hivcal.engine.quantities import ZERO
from hivcal.errors import HivcalError, Mistakes
from hivcal.inputs import limits
from hivcal.inputs.distributions import Distribution
from hivcal.inputs.populations import tidy_population
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.tables import Row, as_name, read_table
from hivcal.inputs.uncertainty import NUMBERS, TAKES, distribution_of, span_of

COLUMNS = (
    *("kind", "indicator", "population", "product", "option", "from_year", "to_year"),
    *("distribution", *NUMBERS, "tie", "name", "description", "source"),
)
LARGEST = {"cost": math.inf, "disability": 1.0, "years_lost": 120.0}  # of each kind's values
MOST_ROWS = 500
# A header may name its currency, which changes no number. One that also gives a scale or a period is no match.
CURRENCIES = "us|usd|eur|gbp|zar|kes|ugx|tzs|mwk|zmw|ngn|ghs|etb|mzn|bwp|xof|xaf|f?cfa|inr|brl|dollars?|euros?|rands?"
IN_MONEY = rf"(_in)?(_(19|20)\d\d)?(_({CURRENCIES}))*(_(19|20)\d\d)?"
SYNONYMS = {
    "value": rf"(value|(unit_)?(cost|price)|(cost|price)_per_unit|amount){IN_MONEY}",
    **{column: column + IN_MONEY for column in ("low", "high", "sd")},
}


class Person(NamedTuple):
    """The smallest kind of person that a row can tell from others."""

    cell: int
    status: str  # of HIV, or else a count of the model's own
    stage: str


@dataclass(frozen=True)
class Item:
    """Something that is added up over time: person-years, or events."""

    indicator: str
    population: str = "all"
    product: str = ""  # of PrEP, or else all of them
    from_year: float = -math.inf
    to_year: float = math.inf

    @property
    def undated(self) -> Item:
        return Item(self.indicator, self.population, self.product)


@dataclass(frozen=True)
class Valuation:
    """One row: what each unit of an item costs, or what health it loses."""

    name: str
    kind: str
    item: Item
    options: tuple[str, ...]  # the scenarios that it is limited to, if any
    family: str
    distribution: Distribution | float
    tie: str
    description: str
    source: str
    number: int = field(default=0, compare=False)  # of its row in the file

    def applies_to(self, scenario: str) -> bool:
        return not self.options or scenario.lower() in self.options


@dataclass(frozen=True)
class Costs:
    rows: tuple[Valuation, ...]
    warnings: tuple[str, ...]
    file: File

    def of_kind(self, kind: str) -> list[Valuation]:
        return [row for row in self.rows if row.kind == kind]


def read_costs(file: File, model: Model) -> Costs:
    table = read_table(file, "costs", COLUMNS, required=("kind", "indicator"), synonyms=SYNONYMS)
    if set(NUMBERS).isdisjoint(table.columns):
        raise table.header.error(None, "there is no column 'value'", "Give the costs and weights that header.")
    if len(table.body) > MOST_ROWS:
        raise HivcalError(f"has more than the limit of {MOST_ROWS} rows", file=table.place)
    found: dict[Valuation, Row] = {}
    mistakes = Mistakes()
    for row in table:
        with mistakes:
            if (first := found.setdefault(_read_row(row, model), row)) is not row:
                row.warn(None, f"this repeats row {first.index}, and counts once")
    weights = [
        (one, row, people_of(model, one.item.indicator, one.item.population))
        for one, row in found.items()
        if one.kind != "cost"
    ]
    for (one, first, these), (other, row, those) in combinations(weights, 2):
        with mistakes:
            if one.kind == other.kind and are_used_together(one, other) and these & those:
                what = "people" if one.kind == "disability" else "deaths"
                fix = "Give populations that don't overlap, such as untreated and on_art."
                raise row.error("population", f"some of these {what} are also counted in row {first.index}", fix)
    mistakes.raise_any()
    rows = _with_names(found)
    return Costs(rows, (*table.warnings, *_absent_kinds(rows, table.place)), file)


def _read_row(row: Row, model: Model) -> Valuation:
    kind, item = row.choice("kind", LARGEST), _read_item(row, model)
    _check_kind(row, model, kind, item)
    given = {column: number for column in NUMBERS if (number := row.number(column)) is not None}
    if not given:
        raise row.error("value", f"there is no {kind.replace('_', ' ')}", "Give a value, or a distribution.")
    family = row.choice("distribution", TAKES, "fixed" if list(given) == ["value"] else "")
    distribution = distribution_of(family, given, row.error)
    for end, value in zip(("low", "high"), span_of(family, distribution), strict=True):
        if not 0 <= value <= LARGEST[kind]:
            fix = "It must be at least 0." if value < 0 else f"It must be at most {LARGEST[kind]:g}."
            if kind == "disability" and value > 1:
                fix = "A weight is from 0, full health, to 1. Write 22% as 0.22 or 22%."
            raise row.error(end if end in given else "value", f"this reaches {value:.6g}", fix)
    options = tuple(filter(None, (name.strip().lower() for name in row.text("option").replace(";", ",").split(","))))
    name, tie = as_name(row.text("name")), as_name(row.text("tie"))
    notes = row.text("description"), row.text("source")
    return Valuation(name, kind, item, options, family, distribution, tie, *notes, row.index)


def _read_item(row: Row, model: Model) -> Item:
    indicator, product = row.choice("indicator", indicators_of(model)), as_name(row.text("product"))
    try:
        population = tidy_population(model, row.text("population")) or "all"
        if model.indicator_named[indicator].is_count:
            counted(model, indicator, population)
    except HivcalError as error:
        raise row.locate(error, "population") from None
    if product and model.indicator_named[indicator].numerator != (PREP_USERS,):
        raise row.error("product", "a product is for number_on_prep", "Leave it empty.")
    years = {column: year for column in ("from_year", "to_year") if (year := row.number(column)) is not None}
    for column, year in years.items():
        if not limits.FIRST_YEAR <= year <= limits.LAST_YEAR:
            raise row.error(column, f"{year:g} is not a year", "Give one such as 2030, or leave it empty.")
    item = Item(indicator, population, product, **years)
    if item.to_year <= item.from_year:
        raise row.error("to_year", "this isn't after from_year", "The row holds from the one up to the other.")
    return item


def _check_kind(row: Row, model: Model, kind: str, item: Item) -> None:
    name, indicator = item.indicator, model.indicator_named[item.indicator]
    if indicator.is_cumulative:
        fix = f"Use {name.removeprefix('cumulative_')}, which hivcal adds up over the years itself."
        raise row.error("indicator", f"{name} is already a total over time", fix)
    if not indicator.is_count:
        what = "a share" if indicator.is_proportion else "not a count"
        counts = [one.name for one in model.indicator_named.values() if one.is_count and not one.is_cumulative]
        fix = f"Use a number of people or of events a year: {', '.join(counts)}."
        raise row.error("indicator", f"{name} is {what}, so it can't have a {kind.replace('_', ' ')}", fix)
    is_events = counts_events(model, indicator)
    if kind == "disability" and is_events:
        raise row.error(
            "indicator", f"a weight is for people, and {name} counts events", "Use size, with a population."
        )
    is_other_event = any(count in EVENTS and count != "deaths" for count in indicator.numerator)
    if kind == "years_lost" and (not is_events or is_other_event):
        raise row.error("indicator", f"years are lost at a death, and {name} doesn't count deaths", "Use deaths.")


@lru_cache(1024)
def people_of(model: Model, indicator: str, population: str) -> frozenset[Person]:
    """Those whom a count adds up, or among whom its events happen."""
    found = set()
    for _, count, position in set(counted(model, indicator, population)) - {ZERO}:
        cell = position % len(model.cells)
        if count not in (*COUNTS, *model.stages, PREP_USERS):
            found.add(Person(cell, count, ""))
            continue
        for status in statuses_of(model, count):
            every_stage = model.stages if status in UNTREATED and model.stages else [""]
            found |= {Person(cell, status, stage) for stage in ([count] if count in model.stages else every_stage)}
    return frozenset(found)


def are_used_together(one: Valuation, other: Valuation) -> bool:
    share_an_option = not (one.options and other.options) or not set(one.options).isdisjoint(other.options)
    share_years = one.item.from_year < other.item.to_year and other.item.from_year < one.item.to_year
    share_a_product = one.item.product == other.item.product or not (one.item.product and other.item.product)
    return share_an_option and share_years and share_a_product


def _with_names(found: dict[Valuation, Row]) -> tuple[Valuation, ...]:
    """A row with no name gets one from what it values, such as `cost_number_on_art`."""
    taken: set[str] = set()
    for one, row in found.items():
        if one.name and one.name in taken:
            raise row.error("name", f"another row is also named {one.name}", "Give each its own.")
        taken.add(one.name)
    named = []
    for one in found:
        name = one.name or _free_name(one, taken)
        taken.add(name)
        named.append(replace(one, name=name))
    return tuple(named)


def _free_name(one: Valuation, taken: set[str]) -> str:
    people = [] if one.item.population == "all" else one.item.population.split()
    stem = "_".join([one.kind, one.item.product or one.item.indicator, *people])
    name, number = stem, 1
    while name in taken:
        number += 1
        name = f"{stem}_{number}"
    return name


def _absent_kinds(rows: tuple[Valuation, ...], place: str) -> list[str]:
    absent = {
        "cost": "there is no cost, so every option is free",
        "disability": "there is no disability weight, so DALYs leave out years lived with illness",
        "years_lost": "there is no years_lost, so DALYs leave out deaths",
    }
    gaps = [problem for kind, problem in absent.items() if all(row.kind != kind for row in rows)]
    return [str(HivcalError(gap, file=place)) for gap in gaps]
