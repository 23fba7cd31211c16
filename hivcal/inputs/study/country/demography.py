"""population.csv and fertility.csv: what the national model asks of them, beyond any table of data."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from hivcal.engine.tables import TableValues
from hivcal.errors import HivcalError
from hivcal.inputs.readers.files import File
from hivcal.models.general.people import START_YEAR
from hivcal.models.general.structure import SEXES, Ages
from hivcal.models.national.people import BAND_WIDTH, BANDS

MOTHERS = [band.label for band in BANDS if band in Ages(15, 50)]
FEWEST_PEOPLE = 20_000  # the least populous African country has 120,000
MOST_BIRTHS = 0.5  # a year, to a woman of any age
LARGEST_JUMP, FASTEST_GROWTH = 0.6, 0.1  # in the log of a band's size: at once, as in a war, and a year


def check_population(population: TableValues, file: File) -> None:
    """Finds a table in the wrong unit, one that starts too late, and a figure that has lost or gained a digit."""
    latest_start = max(min(by_year) for by_year in population.values())
    if latest_start > START_YEAR + 1:
        problem = f"starts at {latest_start:g} for some ages, but the model starts in {START_YEAR}"
        raise HivcalError(problem, fix="Import the UN's population from 1980 or before.", file=file.path)
    if (people := sum(by_year[max(by_year)] for by_year in population.values())) < FEWEST_PEOPLE:
        raise HivcalError(f"has only {people:,.0f} people", fix="Give people, and not thousands.", file=file.path)
    for labels, by_year in population.items():
        for (year, size), (later, later_size) in pairwise(sorted(by_year.items())):
            if abs(np.log(later_size / size)) > LARGEST_JUMP + FASTEST_GROWTH * (later - year):
                problem = f"{' '.join(labels)} go from {size:,.0f} in {year:g} to {later_size:,.0f} in {later:g}"
                raise HivcalError(problem, fix="Correct one of those rows.", file=file.path)


def check_fertility(fertility: TableValues, file: File) -> None:
    if lacking := [age for age in MOTHERS if (age,) not in fertility]:
        raise HivcalError(f"has no rows for {', '.join(lacking)}", fix="Add every age from 15 to 49.", file=file.path)
    for (age,), by_year in fertility.items():
        year = max(by_year, key=by_year.__getitem__)
        if by_year[year] > (MOST_BIRTHS if age in MOTHERS else 0):
            problem = f"women aged {age} have {by_year[year]:g} births each in {year:g}"
            fix = "Give births a year to one woman, at ages 15 to 49: 0.18, and not 180."
            raise HivcalError(problem, fix=fix, file=file.path)


def last_year_of(population: TableValues) -> float:
    return min(max(by_year) for by_year in population.values())


def projected(population: TableValues, until: float) -> TableValues:
    """Each cohort goes on changing as the one before it did at that age (Hamilton and Perry 1962).

    The youngest band keeps its ratio to the women who could be its mothers.
    """

    def sizes_in(year: float) -> np.ndarray:
        by_sex = ([sorted(population[sex, band.label].items()) for band in BANDS] for sex in SEXES)
        return np.array([[np.interp(year, *np.transpose(rows)) for rows in by_band] for by_band in by_sex])

    def forerunners(sizes: np.ndarray) -> np.ndarray:
        """Those from whom each band comes, five years on."""
        mothers = sizes[SEXES.index("women"), [band.label in MOTHERS for band in BANDS]].sum()
        return np.column_stack([np.full(len(SEXES), mothers), sizes[:, :-2], sizes[:, -2:].sum(axis=1)])

    year = last_year_of(population)
    sizes = sizes_in(year)
    change = sizes / forerunners(sizes_in(year - BAND_WIDTH))
    longer = {labels: dict(by_year) for labels, by_year in population.items()}
    ends = {labels: max(by_year) for labels, by_year in population.items()}
    while year < until:
        year, sizes = year + BAND_WIDTH, change * forerunners(sizes)
        for (sex, band), size in np.ndenumerate(sizes):
            if year > ends[labels := (SEXES[sex], BANDS[band].label)]:
                longer[labels][year] = float(size)
    return longer
