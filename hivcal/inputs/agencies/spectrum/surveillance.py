"""`_surv.csv`: the clinics and household surveys to which Spectrum's epidemic was fitted, in per cent.

A section starts `"... DATA for:"`. Within it, each subpopulation has a line with its name, and then its rows.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product

from hivcal.inputs.agencies.observations import CLINICS, ROUTINE, SHARED, Amount, Kind
from hivcal.inputs.agencies.reading import NO_LABEL, Reading
from hivcal.inputs.agencies.sheets import size_in
from hivcal.inputs.agencies.spectrum import subpopulations
from hivcal.inputs.agencies.spectrum.blocks import rows_of
from hivcal.inputs.agencies.spectrum.projection import Projection
from hivcal.inputs.agencies.spectrum.surveys import SWITCHED_OFF
from hivcal.inputs.agencies.vocabulary.people import (
    ADULTS,
    AGED_15_TO_49,
    CLINIC_ATTENDERS,
    PREGNANT_WOMEN,
    Subpopulation,
)
from hivcal.inputs.agencies.vocabulary.subjects import NUMBER, Topic
from hivcal.inputs.readers.cells import column_letter
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.tables import InputTable, Row
from hivcal.inputs.readers.units import PERCENT

MOST_COLUMNS = 300  # there is one for each year


@dataclass
class Part:
    """One subpopulation's rows in one section."""

    section: str
    name: str
    years: dict[str, int]  # by column
    rows: list[Row] = field(default_factory=list)

    @property
    def is_routine(self) -> bool:
        return "-RT" in self.section

    @property
    def figures(self) -> int:
        cells = (row.text(column) for row, _ in self.pairs() for column in self.years)
        return sum(bool(cell) and not cell.startswith("-") for cell in cells)

    def pairs(self) -> Iterator[tuple[Row, Row]]:
        """Each row of per cents, with the row below it, in which a clinic has its sample sizes."""
        for row, below in zip(self.rows, [*self.rows[1:], None], strict=False):
            if re.search(r"% ?(HIV|VIH)", row.text("A") + row.text("B")):
                yield row, below or replace(row, cells=[])

    def row_named(self, pattern: str) -> Row | None:
        return next((row for row in self.rows if re.fullmatch(pattern, row.text("A"), re.IGNORECASE)), None)


def read(files: Mapping[str, File], projection: Projection, reading: Reading) -> None:
    every_part = _parts(files["_surv.csv"])
    parts = [part for part in every_part if part.name and "DATA" in part.section and "SEPARATE" not in part.section]
    is_concentrated = ".typ" in files and "concentr" in files[".typ"].text().lower()
    ticked = subpopulations.ticked_in(files[".xml"]) if is_concentrated and ".xml" in files else {}
    ages = ADULTS if projection.tables.value("EPPPopulationAges", default="0") == "1" else AGED_15_TO_49
    whom = {part.name: ticked.get(part.name) or subpopulations.named(part.name, is_concentrated) for part in parts}
    for part in every_part:
        if part.section.startswith("POPULATION SIZES"):
            _read_sizes(part, projection, reading, whom)
    censuses = {
        (part.name, year)
        for part in parts
        if "CENSUS" in part.section
        for row, _ in part.pairs()
        for column, year in part.years.items()
        if row.text(column)
    }
    for part in parts:
        people = whom[part.name]
        if people is None:
            reading.left_out.count(NO_LABEL, part.name, part.figures)
        elif part.section.startswith("SURVEY"):
            site = part.name if list(whom.values()).count(people) > 1 else ""
            _read_surveys(
                part, reading, projection.source, people if people.group else replace(people, ages=ages), site
            )
        elif people == Subpopulation("men"):
            reading.left_out.count("clinics that stand in for men, who don't attend them", part.name, part.figures)
        else:
            _read_clinics(part, reading, projection.source, people, censuses)


def _parts(file: File) -> list[Part]:
    rows = [(number, cells) for number, cells in rows_of(file) if any(cells) and not re.match("===|---", cells[0])]
    width = max((len(cells) for _, cells in rows), default=0)
    table = InputTable(file.path, 0, {column_letter(index): index for index in range(min(width, MOST_COLUMNS))}, rows)
    parts = [Part("", "", {})]
    for row in table:
        texts = {column: row.text(column) for column in table.columns if row.text(column)}
        years = {c: int(text[:4]) for c, text in texts.items() if re.fullmatch(r"(19|20)[0-9]{2}(\.0)?", text)}
        if row.text("A").endswith("for:"):
            parts.append(Part(row.text("A").upper(), "", {}))
        elif set(texts) == {"A"} and not row.text("A").startswith("No "):
            parts.append(Part(parts[-1].section, row.text("A"), parts[-1].years))
        elif years and set(texts) - {"A"} == set(years):
            parts[-1].years = years
        else:
            parts[-1].rows.append(row)
    return parts


def _read_sizes(part: Part, projection: Projection, reading: Reading, whom: Mapping[str, Subpopulation | None]) -> None:
    """EPP carries one estimate of a key population through the years, so one year stands for it."""
    columns = [column for column, year in part.years.items() if year == projection.last_year_of_data]
    for row, column in product(part.rows, columns):
        people = whom.get(row.text("A"))
        if people and people.group and list(whom.values()).count(people) == 1:
            with reading.naming_mistakes():
                size, source = size_in(row, column), f"EPP's population sizes, in {projection.source}"
                date = projection.last_year_of_data + 0.5
                reading.add(
                    Topic("size", people, NUMBER), date, Amount(size) if size else None, Kind.SURVEY, source, row
                )


def _read_surveys(part: Part, reading: Reading, source: str, people: Subpopulation, site: str) -> None:
    """Where there is a row of sample sizes, EPP uses those, and leaves each standard error at 1."""
    switches, sizes, errors = part.row_named("activ.*"), part.row_named("n"), part.row_named(".*err.*")
    for percents, _ in part.pairs():
        for column, year in part.years.items():
            with reading.naming_mistakes():
                estimate = percents.number(column)
                if estimate is None or estimate < 0:  # an unused slot
                    continue
                if switches and switches.text(column).lower().startswith("n"):
                    reading.left_out.count(SWITCHED_OFF)
                    continue
                tested = size_in(sizes, column) if sizes else None
                reading.add(
                    Topic("prevalence", people, PERCENT),
                    year + 0.5,
                    Amount(estimate, standard_error=errors.number(column) if errors and not tested else None),
                    Kind.SURVEY,
                    f"Survey of {year}, in {source}",
                    percents,
                    site=site,
                    survey=f"Survey of {year}",
                    tested=tested,
                )


def _read_clinics(
    part: Part, reading: Reading, source: str, people: Subpopulation, censuses: set[tuple[str, int]]
) -> None:
    is_census = "CENSUS" in part.section
    women = PREGNANT_WOMEN if is_census else CLINIC_ATTENDERS
    subject = Topic("prevalence", people if people.group else women, PERCENT)
    national_years = {int(each.year) for each in reading.observations if each.site == ROUTINE}
    origin = "Surveillance" if people.group else "Antenatal clinic"
    for percents, sizes in part.pairs():
        name = f"all of {part.name}" if is_census else re.sub(r"\(% ?(HIV\+|VIH\+)?\)", "", percents.text("B")).strip()
        site = f"{name} (routine testing)" if part.is_routine else name
        for column, year in part.years.items():
            with reading.naming_mistakes():
                estimate = percents.number(column)
                if estimate is None or estimate < 0:
                    continue
                if percents.text("A") == "N" or "pseudo" in name.lower():
                    reading.left_out.count("a clinic that is switched off in Spectrum, or was made up for it", name)
                    continue
                is_in_census = year in national_years or (not is_census and (part.name, year) in censuses)
                reading.add(
                    subject,
                    year + 0.5,
                    Amount(estimate),
                    Kind.PROGRAMME if part.is_routine else Kind.SURVEY,
                    f"{origin}, in {source}",
                    percents,
                    site=site,
                    survey=f"{part.name} {site}",
                    tested=size_in(sizes, column),
                    error_group="" if people.group else CLINICS,
                    not_fitted_because=SHARED if part.is_routine and is_in_census and not people.group else "",
                )
