"""The ART that was entered for 31 December of each year, as a number or as a per cent of those who were eligible."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hivcal.inputs.agencies.observations import PROJECTED, Amount, Kind, ModelInput
from hivcal.inputs.agencies.reading import Reading
from hivcal.inputs.agencies.spectrum.projection import Projection
from hivcal.inputs.agencies.vocabulary.people import ADULTS, CHILDREN, Subpopulation
from hivcal.inputs.agencies.vocabulary.subjects import NUMBER, Topic

MEN, WOMEN = Subpopulation("men", ages=ADULTS), Subpopulation("women", ages=ADULTS)


@dataclass(frozen=True)
class Entered:
    """For each year. A value is negative where nothing was entered."""

    values: np.ndarray
    is_per_cent: np.ndarray

    @property
    def numbers(self) -> np.ndarray:
        """NaN in a year with no number."""
        return np.where(self.is_per_cent | (self.values < 0), np.nan, self.values)


def entered(projection: Projection) -> dict[Subpopulation, Entered]:
    found = {}
    values, flags = (projection.rows(name, at_least=3) for name in ("HAARTBySex", "HAARTBySexPerNum"))
    if values is not None and flags is not None:  # their first row is both sexes
        for sex, people in enumerate((MEN, WOMEN)):
            found[people] = _adjusted(projection, Entered(values[1 + sex], flags[1 + sex] == 1), "Adult", sex)
    if children := _children(projection):
        found[Subpopulation(ages=CHILDREN)] = _adjusted(projection, children, "Child", 0)
    return found


def _children(projection: Projection) -> Entered | None:
    """The rows are cotrimoxazole, ART at 0-14, and then ART in three bands, which may be filled in its place."""
    rows = projection.rows("ChildTreatInputs2", "ChildTreatInputs", at_least=2)
    flags = projection.rows("ChildARTPerNum", "ChildARTByAgeGroupPerNum")
    if rows is None or flags is None:
        return None
    by_band = np.maximum(rows[2:], 0).sum(axis=0)
    is_by_band = (rows[1] <= 0) & (by_band > 0)
    is_per_cent = flags[1 if len(flags) == len(rows) else 0] == 1
    return Entered(np.where(is_by_band, by_band, rows[1]), is_per_cent & ~is_by_band)


def _adjusted(projection: Projection, art: Entered, whom: str, row: int) -> Entered:
    """Patients who live in another region are moved there, and then a factor corrects for over-counting.

    Spectrum applies neither to a per cent. Some versions have a switch for the factor.
    """
    numbers = art.values
    if (moved := projection.rows(f"{whom}PatsAllocToFromOtherRegion", at_least=row + 1)) is not None:
        numbers = np.maximum(numbers + moved[row], 0)
    factors = projection.rows(f"{whom}ARTAdjFactor", at_least=row + 1)
    if factors is not None and projection.tables.value(f"{whom}ARTAdjFactorFlag", default="1") != "0":
        numbers = numbers * factors[row]
    return Entered(np.where(np.isnan(art.numbers), art.values, numbers), art.is_per_cent)


def read(projection: Projection, reading: Reading) -> set[tuple[Subpopulation, int]]:
    """Returns the people and years that have a number."""
    found, counted = entered(projection), set()
    for people, art in found.items():
        reading.inputs += _inputs(projection, people, art)
    numbers = {people: art.numbers for people, art in found.items()}
    if MEN in numbers:
        numbers[Subpopulation(ages=ADULTS)] = numbers[MEN] + numbers[WOMEN]
    for people, values in numbers.items():
        for year, value in zip(projection.years, values.tolist(), strict=True):
            if value > 0:
                is_planned = year > projection.last_year_of_data
                kind, reason = (Kind.MODEL, PROJECTED) if is_planned else (Kind.PROGRAMME, "")
                subject = Topic("number_on_art", people, NUMBER)
                reading.add(subject, year + 1.0, Amount(value), kind, projection.source, not_fitted_because=reason)
                counted.add((people, year))
    return counted


def _inputs(projection: Projection, people: Subpopulation, art: Entered) -> list[ModelInput]:
    """From the last year with nobody on ART. Later, a year that was left at 0 is a gap in the records."""
    treated = np.flatnonzero(art.values > 0).tolist()
    if not treated:
        return []
    inputs = []
    for index in [treated[0] - 1, *treated] if treated[0] else treated:
        year, value = projection.years[index], max(float(art.values[index]), 0)
        is_per_cent = art.is_per_cent[max(index, treated[0])]
        if year <= projection.last_year_of_data:
            name, value = ("coverage_of_eligible", min(value / 100, 1)) if is_per_cent else ("number", value)
            inputs.append(ModelInput("art", name, people, year + 1.0, value, projection.source))
    return inputs
