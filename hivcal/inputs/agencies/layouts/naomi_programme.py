"""The programme's records that the Naomi model takes, by district: people on ART, and tests at antenatal clinics.

The districts are added up, unless `--area` picks one.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from hivcal.inputs.agencies.layouts import naomi
from hivcal.inputs.agencies.observations import CLINICS, ROUTINE, Amount, Kind
from hivcal.inputs.agencies.reading import GIVEN_TWICE, NO_FIGURE, NO_INDICATOR, Reading
from hivcal.inputs.agencies.sheets import AgencyLayout, Sheet, squashed, with_whole_numbers, year_in
from hivcal.inputs.agencies.vocabulary.people import AGED_15_TO_49, PREGNANT_WOMEN, Subpopulation
from hivcal.inputs.agencies.vocabulary.subjects import NUMBER, PROPORTION, Topic
from hivcal.inputs.readers.tables import Row

ON_ART = ("artcurrentadjusted", "artcurrent", "currentart")  # the best first, and the last in older files
CLINIC_COUNTS = ("anctested", "anctestedpos", "ancknownpos", "ancknownneg", "ancalreadyart")
NOT_READ = ("artnew", "ancclients", "birthsfacility")
MOST_ADJUSTMENT = 30  # between 1 and the 1,000 that a misread decimal point makes
INCOMPLETE = "some areas have no figure for this date"


@dataclass
class Total:
    """By area: those who are counted, and for a share those whom they are among."""

    cases: dict[str, float] = field(default_factory=dict)
    among: dict[str, float] = field(default_factory=dict)


Totals = dict[tuple[str, Subpopulation, float], Total]  # by indicator, people and date


def is_header(header: list[str]) -> bool:
    names = set(map(squashed, header))
    has_figures = bool(names & set(ON_ART)) or {"anctested", "anctestedpos"} <= names
    return "areaid" in names and bool(names & {"year", "calendarquarter"}) and has_figures


def read(sheet: Sheet, reading: Reading) -> None:
    totals: Totals = defaultdict(Total)
    rows = _rows_to_add(sheet.rows(reading, ["areaid"], naomi.country_of), reading)
    for row in rows:
        with reading.naming_mistakes():
            figures = _on_art(row) if sheet.column(*ON_ART) else _at_clinics(row)
            for column in filter(row.text, NOT_READ):
                reading.left_out.count(NO_INDICATOR, sheet.header[row.table.columns[column]])
            if not figures:
                reading.left_out.count(NO_FIGURE)
            for key, (cases, among) in figures.items():
                if row.text("areaid") in totals[key].cases:
                    reading.left_out.count(GIVEN_TWICE)
                else:
                    totals[key].cases[row.text("areaid")], totals[key].among[row.text("areaid")] = cases, among
    _add(totals, reading, areas={row.text("areaid") for row in rows})


def _rows_to_add(rows: list[Row], reading: Reading) -> list[Row]:
    """An area's code starts with its country and its level, as in MWI_4_10. Those of one level don't overlap."""
    if reading.request.area:
        return [row for row in rows if naomi.is_in_area(row, reading)]

    def level(row: Row) -> str:
        return [*row.text("areaid").split("_"), "0"][1]

    levels = Counter(map(level, rows))
    if len(levels) > 1:
        reading.warn(f"has areas of several levels, of which only the largest are added up, at level {min(levels)}")
        reading.left_out.count("of an area within one that is added up", figures=len(rows) - levels[min(levels)])
    return [row for row in rows if level(row) == min(levels)]


def _count(row: Row, column: str) -> float | None:
    count = with_whole_numbers(row, column).number(column)
    if column == ON_ART[0] and count and count > MOST_ADJUSTMENT * (_count(row, ON_ART[1]) or math.inf):
        count = row.number(column)  # an adjusted count may have a fraction, as 114.300 does
    if count is not None and count < 0:
        raise row.error(column, f"{count:g} is negative")
    return count


def _on_art(row: Row) -> dict[tuple[str, Subpopulation, float], tuple[float, float]]:
    """People on ART are counted as a quarter ends, and viral loads over the twelve months before that."""
    end = naomi.quarter_in(row, "calendarquarter")[1] if row.text("calendarquarter") else year_in(row, "year") + 0.5
    people, figures = naomi.people_in(row), {}
    if counts := [count for column in ON_ART if (count := _count(row, column)) is not None]:
        figures["number_on_art", people, end] = counts[0], 0.0
    tested, suppressed = _count(row, "vltested12mos"), _count(row, "vlsuppressed12mos")
    if tested and suppressed is not None:
        figures["suppressed_among_on_art", people, end - 0.5] = suppressed, tested
    return figures


def _at_clinics(row: Row) -> dict[tuple[str, Subpopulation, float], tuple[float, float]]:
    """Women who already knew their status aren't tested, but count."""
    tested, positive, known_positive, known_negative, on_art = (_count(row, column) for column in CLINIC_COUNTS)
    if not tested or positive is None:
        return {}
    date = year_in(row, "year") if row.text("year") else sum(naomi.quarter_in(row, "calendarquarter")) / 2
    ages = naomi.ages_in(row) if row.text("agegroup") else AGED_15_TO_49
    people = PREGNANT_WOMEN if ages == AGED_15_TO_49 else Subpopulation(group=PREGNANT_WOMEN.group, ages=ages)
    with_hiv = positive + (known_positive or 0)
    figures = {("prevalence", people, date): (with_hiv, tested + (known_positive or 0) + (known_negative or 0))}
    if on_art is not None and with_hiv:
        figures["on_art", people, date] = on_art, with_hiv
    return figures


def _add(totals: Totals, reading: Reading, areas: set[str]) -> None:
    for (indicator, people, date), total in totals.items():
        cases, among = sum(total.cases.values()), sum(total.among.values())
        details: dict[str, Any] = {"site": ROUTINE, "error_group": CLINICS} if indicator == "prevalence" else {}
        if among:
            subject, amount, details["tested"] = Topic(indicator, people, PROPORTION), Amount(cases / among), among
        else:
            subject, amount = Topic(indicator, people, NUMBER), Amount(cases)
            details["not_fitted_because"] = INCOMPLETE if set(total.cases) < areas else ""
        reading.add(subject, date, amount, Kind.PROGRAMME, "Programme data, in Naomi's tables", **details)


LAYOUT = AgencyLayout("Naomi programme data", is_header, read)
