"""The table of programmes: whom each reaches, what it does, what it costs, and what is spent on it today."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from hivcal.engine import Model
from hivcal.engine.indicators import counted, quantity
from hivcal.engine.prep import protectable
from hivcal.engine.quantities import Quantity, Sums
from hivcal.errors import HivcalError, Mistakes, unknown
from hivcal.inputs.budgets.effects import Effect, Estimate, columns_of, read_effect, read_estimate
from hivcal.inputs.populations import tidy_population
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.tables import Row, as_name, read_table
from hivcal.inputs.scenario.changes import lever_names
from hivcal.inputs.scenario.programmes import lever_for
from hivcal.inputs.scenario.slots import Limits, select_slots

# What belongs to a programme as a whole, and so stands in its first row.
OF_A_PROGRAMME = (
    *columns_of("unit_cost"),
    *columns_of("saturation"),
    *("spending", "reached", "eligible", "minimum", "maximum"),
)
OF_AN_EFFECT = ("partnership", "direction", *columns_of("effect"))
COLUMNS = ("programme", "population", "lever", *OF_AN_EFFECT, *OF_A_PROGRAMME, "description", "source")
BOUGHT_NUMBERS = ("number_on_art", "circumcisions", "tests", "art_starts")  # which may stand in place of a lever
A_TOTAL = re.compile(r"\b((sub-?)?totals?|sum|all programmes)\b", re.IGNORECASE)
MOST_PROGRAMMES = 40
LARGEST_BARE_SHARE = 5  # as a spreadsheet may write 500%


@dataclass(frozen=True)
class Programme:
    """It moves levers by its `effects`, or else `buys` a number, such as of people on ART. An overhead does neither."""

    name: str
    population: str
    spending: float  # today's, a year
    minimum: float
    maximum: float
    effects: tuple[Effect, ...] = ()
    buys: str = ""
    eligible: Sums | None = None  # those whom it could reach, or the number that it buys
    unit_cost: Estimate | None = None
    saturation: Estimate | None = None  # with none, coverage is linear up to everyone
    reached: float | None = None  # today, in place of a unit cost
    start_rate: Quantity | None = None  # of ART among its people, if it buys a number on ART
    source: str = field(default="", compare=False)
    row: int = field(default=0, compare=False)

    @property
    def is_overhead(self) -> bool:
        return self.eligible is None

    @property
    def estimates(self) -> list[Estimate]:
        return [*filter(None, (self.unit_cost, self.saturation)), *(effect.size for effect in self.effects)]


@dataclass(frozen=True)
class Programmes:
    rows: tuple[Programme, ...]
    warnings: tuple[str, ...] = field(compare=False)
    file: File = field(compare=False)

    @property
    def names(self) -> list[str]:
        return [programme.name for programme in self.rows]

    @property
    def today(self) -> np.ndarray:
        return np.array([programme.spending for programme in self.rows])

    @property
    def pools(self) -> list[tuple[int, ...]]:
        """The places of the programmes that buy each number, as a government and a donor both pay for ART."""
        pools: dict[Sums | None, list[int]] = {}
        for index, programme in enumerate(self.rows):
            if programme.buys:
                pools.setdefault(programme.eligible, []).append(index)
        return [tuple(pool) for pool in pools.values()]

    def pool_of(self, index: int) -> tuple[int, ...]:
        return next(pool for pool in self.pools if index in pool)

    def index_of(self, name: str) -> int:
        """In any case or spacing."""
        known = [as_name(one) for one in self.names]
        if as_name(name) not in known:
            raise unknown(f"programme of {self.file.path}", name, self.names)
        return known.index(as_name(name))

    def error(self, programme: Programme, column: str, problem: str, fix: str) -> HivcalError:
        return HivcalError(problem, fix=fix, file=self.file.path, row=programme.row, column=column)


def read_programmes(file: File, model: Model) -> Programmes:
    table = read_table(file, "programmes", COLUMNS, required=("programme", "lever", "spending"))
    by_name: dict[str, list[Row]] = {}
    programmes, mistakes = [], Mistakes()
    for row in table:
        with mistakes:
            if not row.text("programme"):
                raise row.error("programme", "the cell is empty", "Name the programme in each of its rows.")
            by_name.setdefault(as_name(row.text("programme")), []).append(row)
    if len(by_name) > MOST_PROGRAMMES:
        raise HivcalError(f"has more than the limit of {MOST_PROGRAMMES} programmes", file=table.place)
    for rows in by_name.values():
        with mistakes:
            programmes.append(_read_programme(rows, model))
    mistakes.raise_any()
    _check_together(model, programmes, [rows[0] for rows in by_name.values()])
    return Programmes(tuple(programmes), tuple(table.warnings), file)


def _read_programme(rows: Sequence[Row], model: Model) -> Programme:
    first, lever = rows[0], _lever_of(rows[0], model)
    for row in rows[1:]:
        _check_further_row(row, first, model)
    name, population, spending = first.text("programme"), _population_of(first, model, "all"), _spending_of(first)
    least, most = _limits_of(first, spending, is_overhead=not lever)
    source = ". ".join(dict.fromkeys(filter(None, (row.text(c) for row in rows for c in ("description", "source")))))
    overhead = Programme(name, population, spending, least, most, source=source, row=first.index)
    unit_cost = read_estimate(first, "unit_cost", f"{as_name(name)}_unit_cost", math.inf)

    if not lever:
        if A_TOTAL.search(name):  # which would otherwise count twice, as an overhead
            raise first.error("programme", f"{name} seems to be a sum of other rows", "Remove this row, or rename it.")
        unused = (*OF_AN_EFFECT, *columns_of("unit_cost"), *columns_of("saturation"), "reached", "eligible")
        _refuse_filled(first, unused, "a row with no lever is an overhead", "Name its lever, or empty this cell.")
        return overhead
    if lever in BOUGHT_NUMBERS:
        number = _bought_number(first, model, lever, population, spending, unit_cost)
        starts = quantity(model, "art_initiation", population) if lever == "number_on_art" else None
        cost = None if spending else unit_cost
        return replace(overhead, buys=lever, eligible=number, unit_cost=cost, start_rate=starts)

    effects = _effects_of(rows, model, population, spending)
    return replace(
        overhead,
        effects=effects,
        eligible=_eligible(first, model, population, effects),
        unit_cost=unit_cost,
        saturation=read_estimate(first, "saturation", f"{as_name(name)}_saturation", 1.0),
        reached=_reached_of(first, spending, unit_cost),
    )


def _lever_of(row: Row, model: Model) -> str:
    if not row.text("lever"):
        return ""
    numbers = [name for name in BOUGHT_NUMBERS if name in model.indicator_named]
    return row.choice("lever", [*lever_names(model), *numbers], synonyms={"number_on_prep": "prep"})


def _population_of(row: Row, model: Model, usual: str) -> str:
    try:
        return tidy_population(model, row.text("population")) or usual
    except HivcalError as error:
        raise row.locate(error, "population") from None


def _check_further_row(row: Row, first: Row, model: Model) -> None:
    """It adds a lever. What it repeats of the first row must agree."""
    name = first.text("programme")
    if any(_lever_of(one, model) in ("", *BOUGHT_NUMBERS) for one in (first, row)):
        fix = "Only a programme that moves levers has several rows. Give this one a name of its own."
        raise row.error("programme", f"{name} is also in row {first.index}", fix)
    for column in OF_A_PROGRAMME:
        if row.text(column) and row.text(column) != first.text(column):
            fix = f"A programme has one {column}: give it in its first row only."
            raise row.error(column, f"this differs from that of {name} in row {first.index}", fix)


def _refuse_filled(row: Row, columns: Sequence[str], reason: str, fix: str) -> None:
    for column in columns:
        if row.text(column):
            raise row.error(column, f"this is filled, but {reason}", fix)


def _spending_of(row: Row) -> float:
    spending = row.number("spending")
    if spending is None:
        raise row.error("spending", "the cell is empty", "Give what is spent a year today, or 0 for a new programme.")
    if spending < 0 or _is_percent(row, "spending"):
        raise row.error("spending", f"this is {row.text('spending')}", "Give money, of at least 0.")
    return spending


def _is_percent(row: Row, column: str) -> bool:
    figure = row.figure(column)
    return figure is not None and figure.is_percent


def _limits_of(row: Row, spending: float, is_overhead: bool) -> tuple[float, float]:
    """An overhead buys nothing, so it stays as it is unless a limit says otherwise."""
    least, most = (_limit_of(row, column, spending) for column in ("minimum", "maximum"))
    if most is None:
        most = max(spending, least or 0.0) if is_overhead else math.inf
    if least is None:
        least = min(spending, most) if is_overhead else 0.0
    if least > most:
        fix = "Swap them, or write a share of today's spending with its per cent sign."
        raise row.error("minimum", f"the minimum ({least:,.10g}) is above the maximum ({most:,.10g})", fix)
    return least, most


def _limit_of(row: Row, column: str, spending: float) -> float | None:
    limit = row.number(column)
    if limit is None:
        return None
    if limit < 0:
        raise row.error(column, f"this is {row.text(column)}", "It must be at least 0.")
    if _is_percent(row, column):
        if limit and not spending:
            raise row.error(column, "this is a percentage of today's spending, which is 0", "Give it as money.")
        return limit * spending
    if 0 < limit <= LARGEST_BARE_SHARE and spending > 1000 * limit:
        fix = f"For a share of today's spending, write {100 * limit:g}%."
        raise row.error(column, f"{limit:g} would be read as money, beside {spending:,.0f} today", fix)
    return limit


def _bought_number(
    row: Row, model: Model, indicator: str, population: str, spending: float, unit_cost: Estimate | None
) -> Sums:
    unused = (*OF_AN_EFFECT, *columns_of("saturation"), "reached", "eligible")
    _refuse_filled(row, unused, f"{indicator} moves in proportion to spending", "Empty this cell.")
    if unit_cost is None and not spending:
        raise row.error("unit_cost", "a new programme has no unit cost", "Give one. hivcal assumes none.")
    if unit_cost and spending:
        problem = f"this isn't used, as today's spending buys the fitted baseline's {indicator}"
        row.warn("unit_cost", problem, "Compare it with the unit cost that the results give.")
    try:
        select_slots(model, model.lever_named[lever_for(model, indicator, [population])], Limits([population]))
    except HivcalError as error:
        raise row.locate(error, "population") from None
    return Sums(counted(model, indicator, population))


def _effects_of(rows: Sequence[Row], model: Model, population: str, spending: float) -> tuple[Effect, ...]:
    effects: list[Effect] = []
    for row in rows:
        name = f"{as_name(row.text('programme'))}_effect" + (f"_{len(effects) + 1}" if effects else "")
        effect = read_effect(row, model, _lever_of(row, model), _population_of(row, model, population), name)
        if any(one.lever == effect.lever and set(one.slots) & set(effect.slots) for one in effects):
            problem = f"an earlier row of this programme also moves {effect.lever} for these people"
            raise row.error("lever", problem, "Remove one, or keep their populations apart.")
        if effect.kind == "prep" and spending and not protectable(model):
            fix = "Give the model a susceptibility lever, or make this a new programme, with a spending of 0."
            raise row.error("spending", f"the {model.name} model can't raise the risk of those who lose PrEP", fix)
        effects.append(effect)
    return tuple(effects)


def _reached_of(row: Row, spending: float, unit_cost: Estimate | None) -> float | None:
    reached = row.number("reached")
    if reached is None:
        if unit_cost is None:
            fix = (
                "Give the cost of a person for a year, or under reached the number reached today. hivcal assumes none."
            )
            raise row.error("unit_cost", "there is no unit cost", fix)
        return None
    if unit_cost:
        raise row.error("reached", "there is also a unit_cost", "Give one: hivcal works out the other.")
    if reached < 1 or _is_percent(row, "reached"):
        raise row.error("reached", f"this is {row.text('reached')}", "Give a number of people, or else a unit_cost.")
    if not spending:
        raise row.error("reached", "people are reached, but nothing is spent", "Give the spending, or a unit_cost.")
    return reached


def _eligible(row: Row, model: Model, population: str, effects: Sequence[Effect]) -> Sums:
    """Whoever any of its levers acts on, unless the row names a population, or a count within its own."""
    given = row.text("eligible")
    try:
        if as_name(given) in model.indicator_named:
            indicator = model.indicator_named[as_name(given)]
            if not indicator.is_count or indicator.is_cumulative:
                raise HivcalError(f"{given} isn't a number of people", fix="Name a population, or a count.")
            return Sums(counted(model, indicator.name, population))
        if given:
            return Sums(counted(model, "size", tidy_population(model, given)))
        if "size" not in model.indicator_named:
            fix = "Add a column eligible, with the count of those whom the programme could reach."
            raise HivcalError(f"the {model.name} model doesn't count everyone", fix=fix)
    except HivcalError as error:
        raise row.locate(error, "eligible") from None
    return Sums(tuple(dict.fromkeys(entry for effect in effects for entry in effect.people_counted(model))))


def _check_together(model: Model, programmes: Sequence[Programme], rows: Sequence[Row]) -> None:
    buyers = [(one, row) for one, row in zip(programmes, rows, strict=True) if one.buys]
    for (one, _), (other, row) in combinations(buyers, 2):
        share_people = model.people[one.population] & model.people[other.population]
        if share_people and _steered(model, one) & _steered(model, other) and one.eligible != other.eligible:
            fix = "Give both the same lever and population, so that their money is pooled, or keep their people apart."
            raise row.error("population", f"{one.name} also sets a number for some of these people", fix)
    for programme, row in zip(programmes, rows, strict=True):
        for effect in programme.effects:
            for buyer, _ in buyers:
                if effect.lever in _steered(model, buyer) and effect.people(model) & model.people[buyer.population]:
                    problem = f"{buyer.name} holds {buyer.buys} to its own spending, so {effect.lever} can't raise it"
                    row.warn("lever", problem, "Describe that service in one way or the other.")


def _steered(model: Model, buyer: Programme) -> set[str]:
    lever = lever_for(model, buyer.buys, [buyer.population])
    return {lever, "art_dropout"} if buyer.buys == "number_on_art" else {lever}
