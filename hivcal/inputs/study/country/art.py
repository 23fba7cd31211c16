"""art.csv: the programme's counts or coverage, which the national model follows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from hivcal.engine import Model
from hivcal.engine.tables import TableValues
from hivcal.errors import HivcalError, Mistakes
from hivcal.inputs.readers import units
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.tables import InputTable, Row, read_table
from hivcal.inputs.study.country.cells import amount_in, people_in
from hivcal.inputs.study.data_tables import read_year
from hivcal.inputs.study.target import Target
from hivcal.models.national.care import FIRST_ART_YEAR
from hivcal.models.national.people import SERVED

INDICATORS = {
    "number": "reported_on_art",
    "coverage": "reported_coverage",
    "coverage_of_eligible": "reported_coverage_of_eligible",
}
COLUMNS = ("year", "population", *INDICATORS, "source")
OWN_UNITS = {"number": units.PEOPLE, "coverage": units.SHARE, "coverage_of_eligible": units.SHARE}
ADULTS = ("women", "men")
MEMBERS = {**{people: (label,) for label, people in SERVED.items()}, "15+": ADULTS, "all": tuple(SERVED)}
USUAL_FIRST_YEAR = 2004  # when most African programmes began
YEARS_BETWEEN_FITTED = 3  # a shortfall lasts for years, so the counts in between would only repeat it
LEAST_FITTED = 0.1  # of a series' highest. A shortfall in the first few patients says nothing about the epidemic
ADULTS_TOLERANCE, CHILDREN_TOLERANCE = 0.04, 0.1  # sds, over the count. Assumed


class Figure(NamedTuple):
    measure: str  # a key of INDICATORS
    value: float


class Entry(NamedTuple):
    year: float
    population: str  # a key of MEMBERS
    figure: Figure
    row: Row


@dataclass
class ArtCounts:
    """A series each for women, men and children. Those who are `together` have shares of a count that isn't split."""

    entries: list[Entry]
    series: dict[str, dict[float, Figure]] = field(default_factory=lambda: {label: {} for label in SERVED})
    together: set[tuple[str, str]] = field(default_factory=lambda: {(label, label) for label in SERVED})

    @property
    def tables(self) -> dict[str, TableValues]:
        def column(by_year: dict[float, Figure], measure: str) -> dict[float, float]:
            return {year: value if given == measure else 0.0 for year, (given, value) in sorted(by_year.items())}

        tables: dict[str, TableValues] = {
            f"art_{measure}": {(label,): column(by_year, measure) for label, by_year in self.series.items()}
            for measure in INDICATORS
        }
        pairs = sorted(self.together)
        return tables | {"art_together": {(one, f"with_{other}"): {FIRST_ART_YEAR: 1.0} for one, other in pairs}}

    def targets(self, last_year: float) -> Iterator[tuple[Target, Row]]:
        """A set falls short of a count if it has too few people to treat. These rows hold that against it."""
        for population, measure in product(MEMBERS, INDICATORS):
            series = [one for one in self.entries if (one.population, one.figure.measure) == (population, measure)]
            least = LEAST_FITTED * max((one.figure.value for one in series), default=0)
            latest = last_year
            for year, _, (_, value), row in sorted(series, key=lambda one: -one.year):
                if year <= latest and value > least:
                    latest = year - YEARS_BETWEEN_FITTED
                    tolerance = CHILDREN_TOLERANCE if MEMBERS[population] == ("children",) else ADULTS_TOLERANCE
                    target = Target(
                        year,
                        INDICATORS[measure],
                        population,
                        likelihood="normal",
                        estimate=value,
                        sd=tolerance * value,
                        extra_sd=0.0,
                        data_kind="programme",
                        source=row.text("source"),
                    )
                    yield target, row


def read_art(file: File, model: Model) -> tuple[ArtCounts, InputTable]:
    table = read_table(file, "art", COLUMNS, ("year", "population"), own_units=OWN_UNITS, may_be_empty=True)
    counts = ArtCounts(_entries(table, model))
    if not counts.entries:
        return counts, table
    for entry in sorted(counts.entries, key=lambda one: (len(MEMBERS[one.population]), one.year)):
        _share_out(counts, entry)
    for label in ADULTS:
        if not counts.series[label]:
            fix = f"Add rows for {SERVED[label]}, or for 15+."
            raise HivcalError(f"says nothing of ART among {label}", fix=fix, file=table.place)
    if not counts.series["children"]:
        table.warn("no row is about children, so they start ART at adults' rate times child_care", "Add rows for 0-14.")
        counts.series["children"] = dict.fromkeys(counts.series["women"], Figure("number", 0.0))
        counts.together = counts.together - {("children", "children")} | {("children", label) for label in ADULTS}
    _lead_in(counts, table)
    return counts, table


def _entries(table: InputTable, model: Model) -> list[Entry]:
    found: dict[tuple[float, str], Entry] = {}
    mistakes = Mistakes()
    for row in table:
        with mistakes:
            year, population = read_year(row), people_in(row, model, list(MEMBERS))
            given = [measure for measure in INDICATORS if row.text(measure)]
            if len(given) != 1:
                fix = f"Fill in just one of: {', '.join(INDICATORS)}."
                raise row.error(given[-1] if given else "number", f"this row has {len(given) or 'no'} figures", fix)
            figure = Figure(given[0], amount_in(row, given[0], is_share=given != ["number"]))
            if figure.value and year <= FIRST_ART_YEAR:
                raise row.error("year", f"there was no ART in {year:g}", "Correct the year, or remove the row.")
            first = found.setdefault((year, population), Entry(year, population, figure, row))
            if first.row is not row:
                raise row.error("year", f"row {first.row.index} already has {population} in {year:g}", "Remove one.")
    mistakes.raise_any()
    return list(found.values())


def _share_out(counts: ArtCounts, entry: Entry) -> None:
    """A total gives what its parts in that year leave over, divided as in the nearest year that has them."""
    year, population, (measure, value), row = entry
    missing = [label for label in MEMBERS[population] if year not in counts.series[label]]
    parts = [counts.series[label][year] for label in MEMBERS[population] if label not in missing]
    if not missing:
        return
    if parts and {measure, *(part.measure for part in parts)} != {"number"}:
        fix = "Give numbers for the total and for its part, or give the other parts."
        raise row.error(measure, f"another row has part of {population} in {year:g}, but the rest can't be found", fix)
    left = value - sum(part.value for part in parts)
    if left < 0:
        raise row.error(measure, f"this is less than its parts in {year:g}, in other rows", "Correct one of them.")
    shares = _nearest_shares(counts, missing, year) if measure == "number" else None
    if shares is None:
        counts.together |= set(product(missing, missing))
        shares = dict.fromkeys(missing, 1 / len(missing) if measure == "number" else 1.0)
    for label in missing:
        counts.series[label][year] = Figure(measure, shares[label] * left)


def _nearest_shares(counts: ArtCounts, labels: Sequence[str], year: float) -> dict[str, float] | None:
    for other in sorted(counts.series[labels[0]], key=lambda other: abs(other - year)):
        figures = [counts.series[label].get(other) for label in labels]
        numbers = [figure.value for figure in figures if figure and figure.measure == "number"]
        together = sum(numbers)
        if len(numbers) == len(labels) and together > 0:
            return {label: number / together for label, number in zip(labels, numbers, strict=True)}
    return None


def _lead_in(counts: ArtCounts, table: InputTable) -> None:
    """Before its first row, a series rises from 0 as the square of the time, as most programmes did."""
    for label, by_year in counts.series.items():
        first = min(by_year)
        measure, value = by_year[first]
        begun = max(min(USUAL_FIRST_YEAR, int(first) - 1), FIRST_ART_YEAR)
        for year in range(begun, int(first)):
            by_year[year] = Figure(measure, value * ((year - begun) / (first - begun)) ** 2)
        if value and first - begun > YEARS_BETWEEN_FITTED and label == ADULTS[0]:
            problem = f"the counts start at {first:g}, so ART is assumed to have risen to them from none in {begun}"
            table.warn(problem, "Add earlier years if you have them, or a row of 0 for when ART began.")
