"""The DHS Program's API, and the copies of its tables on the Humanitarian Data Exchange."""

from __future__ import annotations

import re
from dataclasses import replace

from hivcal.inputs.agencies.observations import Kind
from hivcal.inputs.agencies.reading import NO_INDICATOR, NO_LABEL, Reading
from hivcal.inputs.agencies.sheets import AgencyLayout, Sheet, amount_in, has_columns, tested_in, year_in
from hivcal.inputs.agencies.vocabulary.people import AGED_15_TO_49, Subpopulation, parse_ages
from hivcal.inputs.agencies.vocabulary.subjects import SHARES, understand
from hivcal.inputs.readers.tables import Row
from hivcal.inputs.readers.units import PERCENT
from hivcal.inputs.readers.years import parse_period

# What a spreadsheet makes of the label 2008-09: September 2008.
LABEL_AS_DATE = re.compile(r"([0-9]{4})-[0-9]{2}-01.*|[0-9]{1,2}[/.][0-9]{1,2}[/.]([0-9]{4})|[^\W\d]+\.?[- ]([0-9]+)")


def read(sheet: Sheet, reading: Reading) -> None:
    rows = sheet.rows(reading, [sheet.column("iso3"), sheet.column("countryname")])
    with_ages = {_series(row) for row in rows if row.text("characteristiclabel").lower() == "total 15-49"}
    for row in rows:
        if row.text("characteristiclabel").lower() == "total" and _series(row) in with_ages:
            reading.left_out.count("a total beside that of ages 15-49, whose own ages aren't given")
            continue
        with reading.naming_mistakes():
            _read_row(row, reading)


def _series(row: Row) -> tuple[str, ...]:
    return row.text("indicator"), row.text("surveyyear"), row.text("surveytype")


def _read_row(row: Row, reading: Reading) -> None:
    name, label = row.text("indicator"), row.text("characteristiclabel")
    if row.text("indicatortype").upper() in ("D", "U") or name.lower().startswith("number of"):
        reading.left_out.count("a denominator, which its indicator's row also has")
        return
    subject = understand(name)
    if subject is None or subject.indicator not in SHARES:
        reading.left_out.count(NO_INDICATOR, name)
        return
    is_region = row.text("characteristiccategory").lower() in ("region", "residence")
    people = _people(subject.people or Subpopulation(), "Total" if is_region else label)
    if people is None or row.text("byvariablelabel"):
        reading.left_out.count(NO_LABEL, f"{name}: {label}")
        return
    site = reading.site_in(label.strip(". ") if is_region else "")
    if site is None:
        return
    first, last = _years(row)
    years = f"{first}-{last % 100:02}" if last > first else str(first)
    reading.add(
        replace(subject, people=people, unit=PERCENT),
        (first + last + 1) / 2,
        amount_in(row, "value", "cilow", "cihigh"),
        Kind.SURVEY,
        f"The DHS Program, {row.text('surveytype').upper() or 'survey'} {years}",
        row,
        tested=tested_in(row, "denominatorunweighted"),
    )


def _people(named: Subpopulation, label: str) -> Subpopulation | None:
    """A bare `Total` is of ages 15-49, unless the indicator's name says otherwise."""
    if label.lower() == "total":
        return replace(named, ages=named.ages or AGED_15_TO_49)
    ages = parse_ages(label.lower().removeprefix("total"))
    return replace(named, ages=ages) if ages else None


def _years(row: Row) -> tuple[int, int]:
    label = row.text("surveyyearlabel")
    if date := LABEL_AS_DATE.fullmatch(label):
        first = 2000 + int(date[1] or date[2] or date[3]) % 100
        return first, first + 1
    period = parse_period(label)
    if period and period.last > period.first:
        return int(period.first), int(period.last)
    year = int(year_in(row, "surveyyearlabel" if label else "surveyyear"))
    return year, year


LAYOUT = AgencyLayout("DHS API", has_columns("indicator", "value", "surveyyear", "characteristiclabel"), read)
