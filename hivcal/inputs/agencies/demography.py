"""A country's people and births, from any source: inputs of the national model, and sizes for the others to fit."""

from __future__ import annotations

from collections.abc import Mapping

from hivcal.inputs.agencies.observations import Amount, Kind, ModelInput
from hivcal.inputs.agencies.reading import Reading
from hivcal.inputs.agencies.vocabulary.people import ADULTS, AGED_15_TO_49, SEXES, YOUNG, AgeBand, Subpopulation
from hivcal.inputs.agencies.vocabulary.subjects import NUMBER, Topic

BROAD_BANDS = (YOUNG, AGED_15_TO_49, ADULTS)
LAST_DATE = 2051.0  # the end of 2050


def add_population(reading: Reading, date: float, people: Mapping[tuple[str, AgeBand], float], source: str) -> None:
    """`people` has every sex and five-year band."""
    if _is_too_late(reading, date, len(people)):
        return
    for (sex, band), count in people.items():
        reading.inputs.append(ModelInput("population", "", Subpopulation(sex, ages=band), date, count, source))
    for whom in (Subpopulation(sex, ages=ages) for sex in (*SEXES, "") for ages in BROAD_BANDS):
        total = sum(count for (sex, band), count in people.items() if whom.overlaps(Subpopulation(sex, ages=band)))
        reading.add(Topic("size", whom, NUMBER), date, Amount(total), Kind.DEMOGRAPHY, source)


def add_fertility(reading: Reading, date: float, rates: Mapping[AgeBand, float], source: str) -> None:
    """`rates` are births a year to one woman."""
    if not _is_too_late(reading, date, len(rates)):
        for band, rate in rates.items():
            reading.inputs.append(ModelInput("fertility", "", Subpopulation(ages=band), date, rate, source))


def _is_too_late(reading: Reading, date: float, figures: int) -> bool:
    if date > LAST_DATE:
        reading.left_out.count(f"demography after {LAST_DATE - 1:.0f}", figures=figures)
    return date > LAST_DATE
