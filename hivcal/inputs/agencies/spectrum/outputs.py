"""What Spectrum works out: the population, and the epidemic."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from hivcal.inputs.agencies import demography
from hivcal.inputs.agencies.observations import PROJECTED, Amount, Kind
from hivcal.inputs.agencies.reading import Reading
from hivcal.inputs.agencies.spectrum.projection import Projection
from hivcal.inputs.agencies.vocabulary.people import (
    ADULTS,
    AGED_15_TO_49,
    ALL_AGES,
    CHILDREN,
    FERTILE_BANDS,
    FIVE_YEAR_BANDS,
    SEXES,
    YOUNG,
    Subpopulation,
)
from hivcal.inputs.agencies.vocabulary.subjects import COUNTS, NUMBER, PROPORTION, Topic

FLOWS = ("infections", "deaths", "incidence", "infant_infections", "mother_to_child_transmission")
RATES = ("prevalence", "incidence")
FIRST_PUBLISHED = 1990
AGE_PATTERN = "another model's pattern by age, which is imported for only some years"
FIRST_AGE_PATTERN, YEARS_BETWEEN_AGE_PATTERNS = 2000, 5  # which keeps the table small


def read(projection: Projection, reading: Reading, counted: Collection[tuple[Subpopulation, int]]) -> None:
    """`counted` are the people and years for which the programme's own number on ART stands in place of Spectrum's."""
    _read_population(projection, reading)
    with reading.naming_mistakes():
        _read_fertility(projection, reading)
    for indicator, people, values, years in _series(projection):
        subject = Topic(indicator, people, NUMBER if indicator in COUNTS else PROPORTION)
        for year in years:
            if indicator == "number_on_art" and (people, year) in counted:
                continue
            value = float(values[projection.years.index(year)])
            if not value > 0:
                reading.left_out.count("zero, from before the epidemic or its treatment began")
                continue
            date = projection.date_of_flow(year) if indicator in FLOWS else projection.date_of_stock(year)
            reason = AGE_PATTERN if people.ages in FIVE_YEAR_BANDS else ""
            reason = PROJECTED if year > projection.last_year_of_data else reason
            details = {"not_fitted_because": reason, "is_minor": _is_minor(indicator, people, year)}
            reading.add(subject, date, Amount(value), Kind.MODEL, projection.source, None, **details)


def _is_minor(indicator: str, people: Subpopulation, year: int) -> bool:
    """The main ones are those that UNAIDS publishes, and the patterns by age."""
    if people.ages == AGED_15_TO_49:
        return year < FIRST_PUBLISHED or bool(people.sex) or indicator not in RATES
    return year < FIRST_PUBLISHED or people.ages == YOUNG or indicator == "number_on_art"


def _read_population(projection: Projection, reading: Reading) -> None:
    cells = [(sex, band) for sex in SEXES for band in FIVE_YEAR_BANDS]
    sizes = {(sex, band): projection.totals(Subpopulation(sex, ages=band)).get("size") for sex, band in cells}
    for index, year in enumerate(projection.years):
        if people := {cell: float(size[index]) for cell, size in sizes.items() if size is not None}:
            demography.add_population(reading, projection.date_of_stock(year), people, projection.source)


def _read_fertility(projection: Projection, reading: Reading) -> None:
    """The file has each woman's children in all, and the per cent of them that she has in each five years of age."""
    children, per_cents = projection.rows("TFR"), projection.rows("ASFR", at_least=len(FERTILE_BANDS))
    if children is None or per_cents is None:
        return
    rates = children[0] * ratio(per_cents, per_cents.sum(axis=0)) / 5
    for year, by_age in zip(projection.years, rates.T.tolist(), strict=True):
        demography.add_fertility(reading, year + 0.5, dict(zip(FERTILE_BANDS, by_age, strict=False)), projection.source)


def _series(projection: Projection) -> Iterator[tuple[str, Subpopulation, np.ndarray, Collection[int]]]:
    """Each indicator of each population, with the years of it that are imported."""
    every_year, last = projection.years, projection.last_year_of_data
    adults = [Subpopulation(sex, ages=ages) for sex in (*SEXES, "") for ages in demography.BROAD_BANDS]
    for people in (*adults, Subpopulation(ages=CHILDREN)):
        for indicator, values in _indicators(projection, people).items():
            yield indicator, people, values, every_year
    some_years = [
        year for year in (*range(FIRST_AGE_PATTERN, last, YEARS_BETWEEN_AGE_PATTERNS), last) if year in every_year
    ]
    for people in (Subpopulation(sex, ages=band) for sex in SEXES for band in FIVE_YEAR_BANDS if band.overlaps(ADULTS)):
        for indicator, values in _indicators(projection, people).items():
            if indicator in RATES:
                yield indicator, people, values, some_years
    infected, mothers = (
        projection.totals(Subpopulation(ages=CHILDREN)).get("infections"),
        projection.rows("ChildNeedPMTCT"),
    )
    if infected is not None and mothers is not None:  # Spectrum's children are infected by their mothers
        everyone = Subpopulation(ages=ALL_AGES)
        yield "infant_infections", everyone, infected, every_year
        yield "mother_to_child_transmission", everyone, np.minimum(ratio(infected, mothers[0]), 1), every_year


def _indicators(projection: Projection, people: Subpopulation) -> dict[str, np.ndarray]:
    found = projection.totals(people)
    size, with_hiv = found.pop("size", None), found.get("number_with_hiv")
    if size is None or with_hiv is None:
        return found
    found["prevalence"] = ratio(with_hiv, size)
    if "infections" in found and people.ages != CHILDREN:  # among those who had no HIV the year before, as in Spectrum
        found["incidence"] = ratio(found["infections"], np.r_[0, (size - with_hiv)[:-1]])
    if "number_on_art" in found:
        found["on_art"] = np.minimum(ratio(found["number_on_art"], with_hiv), 1)
    return found


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)
