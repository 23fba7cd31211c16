"""A scenario's changes of spending: its `[[change]]` tables that name a `programme`."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hivcal.engine import Model
from hivcal.errors import HivcalError, Mistakes
from hivcal.inputs.budgets.programmes import LARGEST_BARE_SHARE, Programmes
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.toml import Section
from hivcal.inputs.scenario.changes import LARGEST_MULTIPLIER, Change, programme_change
from hivcal.inputs.scenario.frame import WINDOW, Frame, read_window
from hivcal.inputs.scenario.templates import sources_of

MOST_MONEY = 1e18


class Timing(NamedTuple):
    start: float
    end: float = math.inf
    ramp: float = 0.0

    @property
    def edges(self) -> tuple[float, float, float]:
        return self.start, min(self.start + self.ramp, self.end), self.end

    def progress(self, year: float) -> float:
        """From 0, at today's spending, to 1."""
        if not self.start <= year < self.end:
            return 0.0
        return min((year - self.start) / self.ramp, 1.0) if self.ramp else 1.0


class HeldNumber(NamedTuple):
    pool: tuple[int, ...]  # the programmes that buy it
    change: Change


def held_numbers(model: Model, table: Programmes, named: Collection[int], timing: Timing) -> tuple[HeldNumber, ...]:
    """Those that any of the `named` programmes buys."""
    rows = {pool: table.rows[pool[0]] for pool in table.pools if not set(pool).isdisjoint(named)}
    return tuple(HeldNumber(p, programme_change(model, row.buys, [row.population], *timing)) for p, row in rows.items())


@dataclass(frozen=True)
class Phase:
    """Some programmes' yearly spending, by their places in the table, over the same years."""

    timing: Timing
    programmes: tuple[int, ...]
    amounts: tuple[float, ...]
    held: tuple[HeldNumber, ...]

    def spending(self, table: Programmes) -> np.ndarray:
        """Of every programme. Those that it doesn't name have today's."""
        spending = table.today
        spending[list(self.programmes)] = self.amounts
        return spending


@dataclass(frozen=True)
class Funding:
    """All of a variant's changes of spending. Money is in the terms of the year of the first."""

    programmes: Programmes
    phases: tuple[Phase, ...]

    @property
    def start(self) -> float:
        return min(phase.timing.start for phase in self.phases)

    @property
    def edges(self) -> list[float]:
        return [edge for phase in self.phases for edge in phase.timing.edges]

    @property
    def named(self) -> list[int]:
        return sorted({index for phase in self.phases for index in phase.programmes})

    @property
    def held(self) -> list[HeldNumber]:
        return [one for phase in self.phases for one in phase.held]


@dataclass(frozen=True)
class _Line:
    programme: int
    amount: float
    timing: Timing
    section: Section


def programmes_named_in(scenario: File) -> File | None:
    """The table that a scenario names for itself, by a path from its own folder."""
    top = Section.of(scenario)
    if "programmes" not in top:
        return None
    return File.read(Path(sources_of(scenario)[-1].path).parent / top.text("programmes"))


def programmes_near(scenario: File) -> File:
    """With no run to ask: the table that it names, or else that of the study in whose folder it is."""
    if named := programmes_named_in(scenario):
        return named
    folder = Path(sources_of(scenario)[-1].path).parent
    for path in (place / f"programmes{suffix}" for place in (folder, folder.parent) for suffix in (".csv", ".xlsx")):
        if path.is_file():
            return File.read(path)
    fix = "Put programmes.csv beside the study."
    raise HivcalError("changes a programme's spending, but there is no table of them", fix=fix, file=scenario.path)


def check_beside(funding: Funding, changes: Sequence[Change], top: Section) -> None:
    for (_, held), other in product(funding.held, changes):
        are_at_once = held.start < other.last_year and other.start < held.last_year
        if other.programme and are_at_once and held.lever == other.lever and set(held.slots) & set(other.slots):
            problem = f"a change of spending and a change of an indicator both steer {held.lever} at the same time"
            raise top.error(problem, "Keep one, or keep their years apart.")


def read_funding(sections: Sequence[Section], frame: Frame, programmes: Programmes) -> Funding:
    lines, mistakes = [], Mistakes()
    for section in sections:
        with mistakes, section.locating():
            lines += _read_lines(section, frame, programmes)
    mistakes.raise_any()
    for one, other in combinations(lines, 2):
        _check_apart(one, other, programmes)
    phases = []
    for timing in dict.fromkeys(line.timing for line in lines):
        these = [line for line in lines if line.timing == timing]
        named, amounts = tuple(line.programme for line in these), tuple(line.amount for line in these)
        phases.append(Phase(timing, named, amounts, held_numbers(frame.model, programmes, named, timing)))
    return Funding(programmes, tuple(phases))


def _read_lines(section: Section, frame: Frame, programmes: Programmes) -> list[_Line]:
    for key in ("lever", "indicator", "population", "partnership"):
        if key in section:
            raise section.error(f"has both programme and {key}", "The table says what a programme does, and for whom.")
    section.allow(("programme", "set", "multiply", *WINDOW, "ramp_years"))
    if ("set" in section) == ("multiply" in section):
        raise section.error("needs one of set and multiply", "set is money a year, and multiply a multiple of today's.")
    named = list(dict.fromkeys(map(programmes.index_of, section.texts("programme"))))
    if not named:
        raise section.error("programme is empty", "Name one.")
    ramp = section.number("ramp_years", 0, 0, frame.last_year - frame.first_year)
    timing = Timing(*read_window(section, frame), ramp)
    return [_Line(index, _amount(section, programmes, index, len(named)), timing, section) for index in named]


def _amount(section: Section, programmes: Programmes, index: int, named: int) -> float:
    name, today = programmes.rows[index].name, programmes.rows[index].spending
    if "multiply" in section:
        multiple = section.number("multiply", None, 0, LARGEST_MULTIPLIER)
        if not today and named == 1 and multiple not in (0, 1):
            raise section.error(f"nothing is spent on {name} today", "Use set, with money a year.")
        return multiple * today
    amount = section.number("set", None, 0, MOST_MONEY)
    if amount and named > 1:
        raise section.error("set could be for each programme, or for them all", "Give each its own [[change]].")
    if 0 < amount <= LARGEST_BARE_SHARE and today > 1000 * amount:
        problem = f"set is {amount:g}, but that is money, and {name} has {today:,.0f} today"
        raise section.error(problem, "For a multiple of today's, use multiply.")
    return amount


def _check_apart(one: _Line, other: _Line, programmes: Programmes) -> None:
    if one.timing.end <= other.timing.start or other.timing.end <= one.timing.start:
        return
    first, second = programmes.rows[one.programme], programmes.rows[other.programme]
    if first is second:
        problem = f"this and an earlier change both set the spending on {first.name} at the same time"
        raise other.section.error(problem, "End the earlier one, with to_year, where this one starts.")
    on_prep = [{cell for e in row.effects if e.kind == "prep" for cell in e.slots} for row in (first, second)]
    are_pooled = any({one.programme, other.programme} <= set(pool) for pool in programmes.pools)
    if one.timing != other.timing and (are_pooled or on_prep[0] & on_prep[1]):
        problem = f"{first.name} and {second.name} serve the same people, and change in overlapping years"
        raise other.section.error(problem, "Give them the same years and ramp, or keep their years apart.")
