"""The survey indicators that the Naomi model takes, as proportions. Its 2020 layout has shorter names."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from itertools import combinations

from hivcal.inputs.agencies.observations import Kind
from hivcal.inputs.agencies.reading import NO_INDICATOR, Reading
from hivcal.inputs.agencies.sheets import AgencyLayout, Sheet, amount_in, has_columns, size_in, tested_in
from hivcal.inputs.agencies.vocabulary.people import AgeBand, Subpopulation, parse_ages
from hivcal.inputs.agencies.vocabulary.subjects import PROPORTION, Topic
from hivcal.inputs.readers.tables import Row, as_name

INDICATORS = {
    **dict.fromkeys(["prevalence", "prev"], "prevalence"),
    **dict.fromkeys(["art_coverage", "artcov"], "on_art"),
    **dict.fromkeys(["viral_suppression_plhiv", "vls"], "suppressed"),
}
SEXES = {"female": "women", "male": "men", "both": ""}
COLUMNS = {
    "estimate": "est",
    "stderror": "se",
    "cilower": "cil",
    "ciupper": "ciu",
    "nobservations": "nobs",
}


def read(sheet: Sheet, reading: Reading) -> None:
    columns = {name: sheet.column(name, older) for name, older in COLUMNS.items()}
    for row in sheet.rows(reading, ["areaid"], country_of):
        with reading.naming_mistakes():
            _read_row(row, columns, reading)
    _warn_of_copies(reading)


def _warn_of_copies(reading: Reading) -> None:
    """Naomi's demonstration files repeat a survey under a later date."""
    figures = defaultdict(set)
    for each in reading.observations:
        figures[each.source.partition(",")[0]].add((each.label, round(each.amount.estimate or 0, 8), each.tested))
    for one, other in combinations(sorted(figures), 2):
        if len(figures[one] & figures[other]) > min(len(figures[one]), len(figures[other])) / 2:
            reading.warn(f"{one} and {other} have the same figures. If one is a copy, set its rows to validate")


def _read_row(row: Row, columns: dict[str, str], reading: Reading) -> None:
    indicator = INDICATORS.get(as_name(row.text("indicator")))
    if indicator is None:
        reading.left_out.count(NO_INDICATOR, row.text("indicator"))
        return
    if row.text("restype").lower() not in ("", "all"):
        reading.left_out.count("of urban or rural people alone")
        return
    if not is_in_area(row, reading):
        return
    amount = amount_in(row, columns["estimate"], columns["cilower"], columns["ciupper"])
    reading.add(
        Topic(indicator, people_in(row), PROPORTION),
        sum(quarter_in(row, "surveymidcalendarquarter")) / 2,
        amount and replace(amount, standard_error=row.number(columns["stderror"])),
        Kind.SURVEY,
        f"{row.text('surveyid').upper()}, in Naomi's survey indicators",
        row,
        tested=tested_in(row, columns["nobservations"]),
        effective_size=size_in(row, "neffkish"),
    )


def country_of(area: str) -> str:
    return area.split("_")[0]


def is_in_area(row: Row, reading: Reading) -> bool:
    """The one that was asked for, or else the whole country."""
    code = row.text("areaid")
    return reading.site_in((row.text("areaname") or code) if "_" in code else "", code=code) is not None


def people_in(row: Row) -> Subpopulation:
    return Subpopulation(SEXES[row.choice("sex", SEXES)], ages=ages_in(row))


def ages_in(row: Row) -> AgeBand:
    if ages := parse_ages(row.text("agegroup")):
        return ages
    raise row.error("agegroup", f"{row.text('agegroup')!r} is not a band of ages")


def quarter_in(row: Row, column: str) -> tuple[float, float]:
    """Its start and its end."""
    quarter = re.fullmatch(r"CY([0-9]{4})Q([1-4])", row.text(column).upper())
    if not quarter:
        raise row.error(column, f"{row.text(column)!r} is not a quarter, such as CY2016Q1")
    end = int(quarter[1]) + int(quarter[2]) / 4
    return end - 0.25, end


LAYOUT = AgencyLayout(
    "Naomi survey indicators", has_columns("indicator", "surveyid", "surveymidcalendarquarter", "areaid"), read
)
