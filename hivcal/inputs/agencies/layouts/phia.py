"""Tables from PHIA reports as modellers retype them: a row for each year and band of ages.

The sex is in a column or in the headings, and the interval is in `lb` and `ub`, or in headings that end in `lower` and
`upper`. Such a table names no country.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from dataclasses import replace
from statistics import median

from hivcal.errors import HivcalError
from hivcal.inputs.agencies.observations import Amount, Kind, Observation
from hivcal.inputs.agencies.reading import Reading
from hivcal.inputs.agencies.sheets import AgencyLayout, Sheet, amount_in, size_in, squashed, year_in
from hivcal.inputs.agencies.vocabulary.people import AgeBand, Subpopulation, parse_ages
from hivcal.inputs.agencies.vocabulary.subjects import PROPORTION, SHARES, Topic, understand
from hivcal.inputs.distributions import Z_95
from hivcal.inputs.readers.cells import column_letter
from hivcal.inputs.readers.tables import Row
from hivcal.inputs.readers.units import PERCENT, Unit

AGES = ("agebin", "agegroup", "ageband", "agerange", "age", "ages")
FIRST_AGE, LAST_AGE = ("startage", "agestart", "agefrom", "agemin"), ("endage", "ageend", "ageto", "agemax")
TESTED = ("count", "n", "samplesize", "numbertested")
AREAS = ("area", "region", "province", "district", "zone", "county", "state", "residence")
WHOLE_COUNTRY = ("national", "total", "all", "overall")
SEXES = {
    **dict.fromkeys(["0", "m", "male", "males", "men"], "men"),
    **dict.fromkeys(["1", "f", "female", "females", "women"], "women"),
    **dict.fromkeys(["2", "both", "both_sexes", "total", "all"], ""),
}
BETWEEN_WORDS = re.compile(r"(?<=[a-z])(?=[A-Z])|_|(?i:(?=prevalence|incidence)|(?<=national))")
END = re.compile(r"(.*?) ?\b(?:ci )?(?:(lb|lcl|low|lower)|ub|ucl|high|upper)(?: bound| ci)?")
USUAL_INCIDENCE = 0.1, 10  # where a table's highest incidence lies, in per cent a year


def is_header(header: list[str]) -> bool:
    names = set(map(squashed, header))
    has_ages = bool(names & set(AGES) or (names & set(FIRST_AGE) and names & set(LAST_AGE)))
    is_anothers = bool(names & {"indicator", "iso3", "country", "location"})
    return "year" in names and has_ages and not is_anothers and bool(_columns(header))


def _columns(header: list[str]) -> dict[Topic, dict[str, str]]:
    """For each subject, the letters of its estimate and its two ends."""
    columns: dict[Topic, dict[str, str]] = defaultdict(dict)
    bare_ends = {}
    for index, heading in enumerate(header):
        words = BETWEEN_WORDS.sub(" ", heading).lower().strip()
        end = END.fullmatch(words)
        part = "estimate" if not end else "low" if end[2] else "high"
        if subject := understand(end[1] if end else words):
            columns[subject][part] = column_letter(index)
        elif end and not end[1]:
            bare_ends[part] = column_letter(index)
    found = {subject: parts for subject, parts in columns.items() if "estimate" in parts}
    return {subject: bare_ends | parts for subject, parts in found.items()} if len(found) == 1 else found


def read(sheet: Sheet, reading: Reading) -> None:
    start, rows, sex_column = len(reading.observations), sheet.rows(reading), sheet.column("gender", "sex")
    codes = {_sex_code(row, sex_column) for row in rows}
    if "0" not in codes and codes & {"1", "2"}:
        fix = "Write male, female or both. Numbers are taken only where there is a 0: 0 men, 1 women and 2 both."
        raise HivcalError("a sex of 1 or 2 could be either", fix=fix, file=sheet.place, column=sex_column)
    columns = _columns(sheet.header)
    tested = sheet.column(*TESTED) if len(columns) == 1 else ""
    _warn_of_other_columns(sheet, columns, reading)
    for row in rows:
        area = row.text(sheet.column(*AREAS))
        if reading.site_in("" if area.lower() in WHOLE_COUNTRY else area) is None:
            continue
        for subject, column in columns.items():
            with reading.naming_mistakes():
                named = subject.people or Subpopulation()
                people = replace(named, sex=named.sex or _sex(row, sex_column), ages=_ages(sheet, row))
                ends = column.get("low", ""), column.get("high", "")
                amount = amount_in(row, column["estimate"], *ends)
                size = size_in(row, tested) if subject.indicator in SHARES else None
                year = year_in(row, "year")
                source = f"Household survey of {math.ceil(year) - 1}, retyped"
                reading.add(replace(subject, people=people), year, amount, Kind.SURVEY, source, row, tested=size)
    reading.observations[start:] = _with_units(reading.observations[start:], reading)


def _warn_of_other_columns(sheet: Sheet, columns: dict[Topic, dict[str, str]], reading: Reading) -> None:
    known = {"", "year", "gender", "sex", *AGES, *FIRST_AGE, *LAST_AGE, sheet.column(*AREAS)}
    known |= {"source", "notes", "survey", *(TESTED if len(columns) == 1 else ())}
    letters = {letter for column in columns.values() for letter in column.values()}
    for index, heading in enumerate(sheet.header):
        if squashed(heading) not in known and column_letter(index) not in letters:
            reading.warn(f"the column {heading!r} is ignored")


def _sex_code(row: Row, column: str) -> str:
    return re.sub(r"[.,]0+$", "", row.text(column).lower()).replace(" ", "_")


def _sex(row: Row, column: str) -> str:
    if not column:
        return ""
    if _sex_code(row, column) not in SEXES:
        raise row.error(column, f"{row.text(column)!r} is not a sex")
    return SEXES[_sex_code(row, column)]


def _ages(sheet: Sheet, row: Row) -> AgeBand:
    if column := sheet.column(*AGES):
        ages = parse_ages(row.text(column))
    else:
        column = sheet.column(*FIRST_AGE)
        first, last = row.number(column), row.number(sheet.column(*LAST_AGE))
        ages = AgeBand.between(first, last) if first is not None and last is not None and 0 <= first <= last else None
    if ages is None:
        raise row.error(column, f"{row.text(column)!r} is not a band of ages")
    return ages


def _with_units(found: list[Observation], reading: Reading) -> list[Observation]:
    """Where a heading gives no unit, it is taken only if the figures settle it."""
    units: dict[str, Unit | None] = {}
    for indicator in {each.indicator for each in found if each.unit is None}:
        these = [each for each in found if each.indicator == indicator and each.amount.estimate is not None]
        highest = max((each.amount.estimate or 0 for each in these), default=0)
        if indicator in SHARES:
            units[indicator] = PERCENT if highest > 1 else _unit_from_intervals(these)
        elif indicator == "incidence" and USUAL_INCIDENCE[0] < highest < USUAL_INCIDENCE[1]:
            units[indicator] = PERCENT
            if not reading.request.unit:
                reading.warn("incidence is read as per cent a year, as PHIA reports give it. If it isn't, give --unit")
    return [replace(each, unit=each.unit or units.get(each.indicator)) for each in found]


def _unit_from_intervals(shares: list[Observation]) -> Unit | None:
    """Intervals and sample sizes imply a design effect: near 1 on the right scale, and near 100 on the wrong one."""
    effects = [_design_effect(each.amount, each.tested) for each in shares if each.tested]
    effect = median([effect for effect in effects if effect] or [0])
    if 0.3 < effect < 10:
        return PROPORTION
    return PERCENT if effect > 50 else None


def _design_effect(amount: Amount, tested: float) -> float | None:
    if amount.low is None or amount.high is None or not amount.estimate or amount.estimate >= 1:
        return None
    return ((amount.high - amount.low) / (2 * Z_95)) ** 2 * tested / (amount.estimate * (1 - amount.estimate))


LAYOUT = AgencyLayout("PHIA table, retyped", is_header, read)
