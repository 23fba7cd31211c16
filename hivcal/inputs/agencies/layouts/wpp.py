"""The United Nations' World Population Prospects, as CSV: a row for each place, year and age.

People are in thousands, and `ASFR` is births to 1,000 women. Releases before 2022 know a country only by its number.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from hivcal.errors import HivcalError
from hivcal.inputs.agencies import demography
from hivcal.inputs.agencies.reading import Reading
from hivcal.inputs.agencies.sheets import AgencyLayout, Sheet, squashed, year_in
from hivcal.inputs.agencies.vocabulary.countries import country_code
from hivcal.inputs.agencies.vocabulary.people import (
    FERTILE_BANDS,
    FIVE_YEAR_BANDS,
    OLDEST,
    SEXES,
    AgeBand,
    parse_ages,
)
from hivcal.inputs.readers.tables import Row

SOURCE = "United Nations, World Population Prospects"
PEOPLE = {"women": "popfemale", "men": "popmale"}
BIRTHS = "asfr"
VARIANTS = ("", "medium", "estimates")
Figures = dict[float, dict[str, dict[AgeBand, float]]]  # by date; by sex, or BIRTHS; and by age


def is_header(header: list[str]) -> bool:
    names = set(map(squashed, header))
    return {"locid", "time", "agegrp"} <= names and (BIRTHS in names or set(PEOPLE.values()) <= names)


def no_figures() -> Figures:
    return defaultdict(lambda: defaultdict(dict))


def country_of(number: str) -> str:
    """Regions have numbers too, and one of them shares its name with a country."""
    return country_code(number.removesuffix(".0")) or ""


def read(sheet: Sheet, reading: Reading) -> None:
    columns = {what: column for what, column in (PEOPLE | {BIRTHS: BIRTHS}).items() if sheet.column(column)}
    figures = no_figures()
    for row in sheet.rows(reading, ["locid"], country_of):
        if row.text("variant").lower() not in VARIANTS:
            reading.left_out.count("not the medium variant", row.text("variant"))
        elif reading.site_in("") is not None:
            with reading.naming_mistakes():
                date = row.number("midperiod") or year_in(row, "time")
                for what, column in columns.items():
                    if (value := row.number(column)) is not None:
                        figures[date][what][_ages(row)] = value
    add_figures(figures, reading)


def _ages(row: Row) -> AgeBand:
    """A spreadsheet makes a date of the label 5-9, so the numbers beside it come first."""
    first, span = row.number("agegrpstart"), row.number("agegrpspan")
    if first is not None and span is not None:
        return AgeBand(int(first), int(first + span) - 1 if span > 0 else max(OLDEST, int(first)))
    if ages := parse_ages(row.text("agegrp")):
        return ages
    if (age := row.number("agegrp")) is None:
        raise row.error("agegrp", "there is no age")
    return AgeBand(int(age), int(age))


def add_figures(figures: Figures, reading: Reading) -> None:
    where = reading.file.path
    for date, found in sorted(figures.items()):
        if BIRTHS in found:
            others = [ages for ages in found[BIRTHS] if not any(map(ages.overlaps, FERTILE_BANDS))]
            reading.left_out.count("the few births to women under 15 or over 49", figures=len(others))
            with reading.naming_mistakes():
                parts = {band: _parts(found[BIRTHS], band, date, where) for band in FERTILE_BANDS}
                rates = {band: sum(values) / len(values) / 1000 for band, values in parts.items()}
                demography.add_fertility(reading, date, rates, SOURCE)
        if any(sex in found for sex in SEXES):
            if all(abs(sum(found[sex].values()) - 100) < 0.1 for sex in SEXES):
                fix = "Download the population in thousands."
                raise HivcalError("gives each age as a per cent of the population", fix=fix, file=where)
            with reading.naming_mistakes():
                people = {
                    (sex, band): 1000 * sum(_parts(found[sex], band, date, where, sex))
                    for sex in SEXES
                    for band in FIVE_YEAR_BANDS
                }
                demography.add_population(reading, date, people, SOURCE)


def _parts(by_age: Mapping[AgeBand, float], band: AgeBand, date: float, file: str, whom: str = "women") -> list[float]:
    """The figures of the ages that make up the band, which they must do exactly."""
    parts = sorted(ages for ages in by_age if ages.overlaps(band))
    years = [age for ages in parts for age in range(ages.first, min(ages.last + 1, OLDEST))]  # 95-99 ends at OLDEST too
    is_whole = years == list(range(band.first, min(band.last + 1, OLDEST))) and parts[-1].last >= band.last
    if not is_whole or any(by_age[ages] < 0 for ages in parts):
        raise HivcalError(f"the year {int(date)} has no whole figure for {whom} of {band}", file=file)
    return [by_age[ages] for ages in parts]


LAYOUT = AgencyLayout("UN World Population Prospects", is_header, read)
