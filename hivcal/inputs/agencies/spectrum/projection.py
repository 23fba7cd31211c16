"""A projection's tables, with what its version says of their dates, and which of its years are data."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from functools import cached_property

import numpy as np

from hivcal.inputs import limits
from hivcal.inputs.agencies.spectrum.blocks import Blocks, TaggedBlock
from hivcal.inputs.agencies.vocabulary.people import Subpopulation

AGES = 81  # 0 to 79, and 80 and over
SEXES = {"men": [0], "women": [1], "": [0, 1]}
DAY_ZERO = datetime.date(1899, 12, 30)  # Spectrum counts days as spreadsheets do
CALENDAR_YEARS_FROM = 6.2  # earlier versions step from one mid-year to the next
SHORTEST_PLAN = 5  # years in which the same coverage stands unchanged
BY_AGE = {
    "size": ("BigPop", "BigPop3"),
    "number_with_hiv": ("HIVBySingleAge",),
    "infections": ("NewInfectionsBySingleAge",),
    "deaths": ("AidsDeathsByAge",),
    "number_on_art": ("OnARTBySingleAge",),
}


class Projection:
    def __init__(self, tables: Blocks, area: str) -> None:
        self.tables = tables
        first, last = (int(tables[name].numbers(1).sum()) for name in ("FirstYear", "FinalYear"))
        if not limits.FIRST_YEAR <= first <= last <= limits.LAST_YEAR:
            raise tables["FirstYear"].error(f"gives the years {first} to {last}")
        self.years = range(first, last + 1)
        self.year_saved = _year_saved(tables)
        self.source = " ".join(filter(None, ["Spectrum", area, f"of {self.year_saved}" if self.year_saved else ""]))
        version = re.match(r"([0-9]+)[.,]?([0-9]*)", tables.value("ValidVers", default=""))
        has_calendar_years = version is not None and float(f"{version[1]}.{version[2]}") >= CALENDAR_YEARS_FROM
        self._year_end = 1.0 if has_calendar_years else 0.5
        blocks = {name: tables.get(*tags) for name, tags in BY_AGE.items()}
        self._by_age = {name: _by_sex_and_age(block, self.years) for name, block in blocks.items() if block}

    def date_of_stock(self, year: int) -> float:
        return year + self._year_end

    def date_of_flow(self, year: int) -> float:
        """The middle of the twelve months that lead to that year's stocks."""
        return self.date_of_stock(year) - 0.5

    def rows(self, *names: str, at_least: int = 1, skip: int = 0) -> np.ndarray | None:
        """A block that has a column for each year, if the file has it."""
        block = self.tables.get(*names)
        return block.numbers(len(self.years), at_least=at_least, skip=skip) if block else None

    def totals(self, people: Subpopulation) -> dict[str, np.ndarray]:
        """By indicator, for each year. An older file lacks some."""
        ages = slice(people.span.first, people.span.last + 1)
        return {name: array[SEXES[people.sex], ages].sum(axis=(0, 1)) for name, array in self._by_age.items()}

    @cached_property
    def last_year_of_data(self) -> int:
        """What is entered for the year of saving, and later, is a plan.

        A file may be saved again years later. Then its plan begins where adults' coverage of ART stops changing, or, if
        it has no date, where their numbers end.
        """
        last = min(self.years[-1], self.year_saved - 1) if self.year_saved else self.years[-1]
        values, flags = (self.rows(name, at_least=3) for name in ("HAARTBySex", "HAARTBySexPerNum"))
        if values is None or flags is None or not flags[1:, -1].all():
            return last
        is_counted = (flags[1:] == 0).all(axis=0) & (values[1:].sum(axis=0) > 0)
        if not self.year_saved and is_counted.any():
            return self.years[np.flatnonzero(is_counted)[-1]]
        changes = np.flatnonzero(np.diff(values[1:]).any(axis=0))
        unchanged_from = self.years[changes[-1] + 1] if len(changes) else self.years[-1]
        return min(last, unchanged_from) if self.years[-1] - unchanged_from >= SHORTEST_PLAN else last


def _year_saved(tables: Blocks) -> int | None:
    with suppress(ValueError, OverflowError):
        days = float(tables.value("ValidDate", default="").replace(",", "."))
        return (DAY_ZERO + datetime.timedelta(days)).year if days > 0 else None
    return None


def _by_sex_and_age(block: TaggedBlock, years: range) -> np.ndarray:
    """An array by sex (men, then women), age and year."""
    rows = block.numbers(len(years))
    if len(rows) and rows[0].tolist() == list(years):
        rows = rows[1:]
    if len(rows) == 2 * AGES:
        return rows.reshape(2, AGES, -1)
    if len(rows) == 3 * AGES and block.tag.startswith(("<NewInfections", "<OnART")):  # both sexes, men and women
        return rows.reshape(AGES, 3, -1).swapaxes(0, 1)[1:]
    if len(rows) == 6 * AGES and block.tag.startswith("<BigPop"):  # each sex in all, in towns and in the country
        return rows.reshape(2, 3, AGES, -1)[:, 0]
    raise block.error(f"has {len(rows)} rows, which is no layout of {AGES} ages that hivcal knows")
