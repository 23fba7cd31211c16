"""Turns an indicator in a population into a quantity that can be read from a simulation."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from hivcal.engine.counts import COUNTS, EVENTS, EVERYONE, NOT_ON_ART, PREP_USERS, Formula, Indicator, Level
from hivcal.engine.declarations import check_known, parameters_read_by
from hivcal.engine.levers import EITHER_PARTNER, MOST_PREP_PRODUCTS, Lever, Slot
from hivcal.engine.model import Model
from hivcal.engine.populations import (
    ANY_STATUS,
    DIAGNOSED_UNTREATED,
    NEGATIVE,
    ON_ART,
    POSITIVE,
    UNDIAGNOSED,
    UNTREATED,
    Population,
    count_among,
)
from hivcal.engine.quantities import ZERO, Computed, Entry, Quantity, Sums, Versus, WeightedMean
from hivcal.errors import HivcalError, unknown

# Whose numbers weigh a lever's slots, where its level differs between them.
ACTS_ON = {
    "testing": NEGATIVE | UNDIAGNOSED,
    "art_initiation": DIAGNOSED_UNTREATED,
    "art_dropout": ON_ART,
    "viral_suppression": ON_ART,
    "art_effect": ON_ART,
    "susceptibility": NEGATIVE,
    "transmission": POSITIVE,
}


class Subject(NamedTuple):
    """What a target or a measure is of: the arguments of `quantity`."""

    indicator: str
    population: str = "all"
    versus: str = ""
    partnership: str = ""


class _Side(NamedTuple):
    """The people on one side of a lever's slot."""

    slot: int
    people: Population
    partner: str | None


def indicators_of(model: Model) -> list[str]:
    return list(model.indicator_named)


def output_series(model: Model) -> list[tuple[str, str]]:
    """The indicators and populations of `outputs.parquet`. A function of the parameters has no populations."""
    given = (*model.stocks, *model.flows)
    return [
        (indicator.name, population)
        for indicator in model.outputs
        for population in (["all"] if isinstance(indicator, Formula) else model.reported)
        if _counts_among(model, model.people[population].subgroup, (one for one in indicator.counts if one in given))
    ]


def find_indicator(model: Model, name: str) -> Indicator:
    if name not in model.indicator_named:
        raise unknown(f"indicator of the {model.name} model", name, model.indicator_named)
    return model.indicator_named[name]


def counts_events(model: Model, indicator: Indicator) -> bool:
    """Whether it is a number of events a year, and not of people."""
    return indicator.is_count and all(count in EVENTS or count in model.flows for count in indicator.numerator)


@lru_cache(4096)  # a table of targets asks for the same few, row after row
def quantity(model: Model, name: str, population: str = "all", versus: str = "", partnership: str = "") -> Quantity:
    """An indicator in one population, or its ratio to the same in `versus`. `partnership` narrows a lever's level."""
    indicator = find_indicator(model, name)
    if isinstance(indicator, Level):
        lever = model.lever_named[name]
        level = _mean_level(model, lever, population, partnership)
        return Versus(level, _mean_level(model, lever, versus, partnership)) if versus else level
    if partnership:
        raise HivcalError(f"{name} doesn't depend on the partnership", fix="Leave it out: it narrows a lever's level.")
    if isinstance(indicator, Formula):
        return _computed(model, indicator, population, versus)

    numerator, denominator = _sums(model, indicator, population)
    if not versus:
        return Sums(numerator, denominator, is_proportion=indicator.is_proportion)
    others = _sums(model, indicator, versus)
    is_part = set(numerator) <= set(others[0]) or model.people[population] <= model.people[versus]
    return Sums(numerator, denominator, *others, is_proportion=indicator.is_count and is_part)


def counted(model: Model, name: str, population: str, prep_product: int | None = None) -> tuple[Entry, ...]:
    """What a count adds up. Of PrEP's users, it may be those of one product."""
    entries, _ = _sums(model, find_indicator(model, name), population)
    if prep_product is None:
        return entries
    return tuple(entry for entry in entries if entry.position // len(model.cells) == prep_product) or (ZERO,)


def integral(entries: tuple[Entry, ...], *, is_discounted: bool) -> Quantity:
    """Person-years or events, since `Batch.open_accounts`."""
    record = "discounted" if is_discounted else "undiscounted"
    return Sums(tuple(entry if entry == ZERO else entry._replace(record=record) for entry in entries))


def lever_level(lever: str, slot: int) -> Sums:
    return Sums((Entry("lever", lever, slot),))


def infections_by(route: int) -> Quantity:
    """Infections by one of the model's routes since the start."""
    return Sums((Entry("total", "by_route", route),))


def statuses_of(model: Model, count: str) -> frozenset[str]:
    if count == PREP_USERS:
        return NEGATIVE
    return UNTREATED if count in model.stages else COUNTS.get(count, ANY_STATUS)


def _sums(model: Model, indicator: Indicator, labels: str) -> tuple[tuple[Entry, ...], tuple[Entry, ...]]:
    population = model.people[labels]
    sums = []
    for counts in indicator.numerator, indicator.denominator:
        kept = _counts_within(model, counts, population) if counts else []
        if kept is None:
            fix = "Leave out the label of HIV status or stage."
            raise HivcalError(f"the model can't give {indicator.name} among {labels!r}", fix=fix)
        if not _counts_among(model, population.subgroup, kept):
            fix = f"It doesn't count all of {', '.join(kept)} among {population.subgroup}. Choose another population."
            raise HivcalError(f"the model can't give {indicator.name} among {labels!r}", fix=fix)
        entries = _entries(model, kept, population, indicator.is_cumulative)
        sums.append((ZERO,) if counts and not kept else entries)
    return sums[0], sums[1]


def _counts_among(model: Model, subgroup: str, counts: Iterable[str]) -> bool:
    return not subgroup or all(count_among(subgroup, count) in (*model.stocks, *model.flows) for count in counts)


def _counts_within(model: Model, counts: tuple[str, ...], population: Population) -> list[str] | None:
    """The model's counts that hold just the people of this status. None if its counts don't tell them apart."""
    given = [count for count in counts if count in (*model.stocks, *model.flows, PREP_USERS)]
    kept = [count for count in given if statuses_of(model, count) & population.statuses]
    if not kept:
        has_no_art = population.statuses == ON_ART and "on_art" in counts and "on_art" not in given
        return [] if has_no_art else None
    if not all(statuses_of(model, count) <= population.statuses for count in kept):
        return None
    if population.stage:
        has_all_stages = population.statuses == UNTREATED and set(kept) == set(NOT_ON_ART) & set(model.stocks)
        return [population.stage] if has_all_stages or population.stage in kept else None
    return kept


def _entries(model: Model, counts: list[str], population: Population, is_cumulative: bool = False) -> tuple[Entry, ...]:
    entries, cells = [], sorted(population.cells)
    for count in (count_among(population.subgroup, count) for count in counts):
        if count == PREP_USERS:
            firsts = range(0, MOST_PREP_PRODUCTS * len(model.cells), len(model.cells))
            entries += [Entry("stock", count, first + cell) for first in firsts for cell in cells]
        elif count in model.stocks:
            entries += [Entry("stock", count, cell) for cell in cells]
        else:
            entries += [Entry("total" if is_cumulative else "flow", count, cell) for cell in cells]
    return tuple(entries)


def _computed(model: Model, formula: Formula, population: str, versus: str) -> Quantity:
    if versus or model.people[population] != model.people["all"]:
        fix = "Leave out the population and versus."
        raise HivcalError(f"{formula.name} is a function of the parameters, and has no population", fix=fix)
    series = [one.name for one in model.engine_series]
    entries = (Entry("now" if name in series else "p", name, 0) for name in parameters_read_by(formula.function))
    return Computed(formula.name, tuple(entries), is_proportion=formula.is_proportion)


def _mean_level(model: Model, lever: Lever, labels: str, partnership: str) -> Quantity:
    """The mean over the slots that concern these people, each weighted by how many of them it acts on."""
    slots = {index: slot for index, slot in enumerate(lever.slots) if slot}
    kinds = list(dict.fromkeys(label for slot in slots.values() for label in slot.partnership.split()))
    if partnership and not kinds:
        raise HivcalError(f"the lever {lever.name} doesn't depend on the partnership", fix="Leave it out.")
    check_known(f"partnership of {lever.name}", partnership.split(), kinds)
    slots = {index: slot for index, slot in slots.items() if set(partnership.split()) <= set(slot.partnership.split())}

    asked = model.people[labels]
    asked = replace(asked, statuses=asked.statuses & ACTS_ON.get(lever.name, ANY_STATUS))
    sides = [_Side(index, model.people[slot.population] & asked, slot.partner) for index, slot in slots.items()]
    if lever.name in EITHER_PARTNER:
        for index, slot in slots.items():
            if slot.partner and not any(_mirrors(model, slot, other) for other in slots.values()):
                sides.append(_Side(index, model.people[slot.partner] & asked, slot.population))
    sides = [side for side in sides if side.people]
    if not sides:
        problem = f"{lever.name} applies to nobody among {labels!r}"
        raise HivcalError(problem, fix="Choose another population or partnership.")

    is_proportion = lever.unit == "proportion"
    if len({side.slot for side in sides}) == 1:
        return replace(lever_level(lever.name, sides[0].slot), is_proportion=is_proportion)
    levels = tuple(lever_level(lever.name, side.slot) for side in sides)
    weights = tuple(_weight(model, slots, side, sides) for side in sides)
    return WeightedMean(levels, weights, is_proportion=is_proportion)


def _weight(model: Model, slots: dict[int, Slot], side: _Side, sides: list[_Side]) -> Sums:
    """The side's people, divided among their partners in that kind of partnership by the size of each group."""
    people, kind = _head_count(model, side.people), slots[side.slot].partnership
    alike = (other for other in sides if other.people == side.people and slots[other.slot].partnership == kind)
    partners = [other.partner for other in alike if other.partner]
    if not side.partner or len(partners) == 1:
        return Sums(people)
    everyone = tuple(entry for partner in partners for entry in _head_count(model, model.people[partner]))
    return Sums(people, everyone, (), _head_count(model, model.people[side.partner]))


def _mirrors(model: Model, slot: Slot, other: Slot) -> bool:
    """Whether `other` is about the same partnerships, from the partner's side."""
    people = model.people
    return (
        other.partnership == slot.partnership
        and bool(people[other.population] & people[slot.partner or "all"])
        and bool(people[other.partner or "all"] & people[slot.population])
    )


def _head_count(model: Model, people: Population) -> tuple[Entry, ...]:
    counts = [count for count in EVERYONE if count in model.stocks and COUNTS[count] & people.statuses]
    return _entries(model, counts, people) or (ZERO,)
