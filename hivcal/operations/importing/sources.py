"""Reads the files of one import, and checks that they are all of one place."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches

from hivcal.errors import HivcalError, unknown
from hivcal.inputs.agencies.conversion.settling import settle
from hivcal.inputs.agencies.reading import MISTAKEN, NO_FIGURE, ImportRequest, Reading
from hivcal.inputs.agencies.recognition import read_file
from hivcal.inputs.agencies.vocabulary.countries import countries_named_in, country_code, country_name, plain_words
from hivcal.inputs.agencies.vocabulary.people import Subpopulation
from hivcal.inputs.agencies.vocabulary.subjects import COUNTS, SHARES
from hivcal.inputs.populations import standard_labels
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.tables import as_name
from hivcal.inputs.readers.units import parse_unit
from hivcal.inputs.study.loading import FilePath

INDICATORS = (*SHARES, "incidence", *COUNTS)


def request_of(
    country: str | None, area: str | None, indicator: str | None, population: str | None, unit: str | None
) -> ImportRequest:
    if indicator and as_name(indicator) not in INDICATORS:
        raise unknown("--indicator", indicator, INDICATORS)
    country = (country or "").strip()
    return ImportRequest(
        country=country_code(country) or country,
        area=(area or "").strip(),
        indicator=as_name(indicator or ""),
        people=_people(population) if population else None,
        unit=parse_unit(unit) if unit else None,
    )


def _people(population: str) -> Subpopulation:
    """A model's own label, such as `lower_risk_women`, is kept whole."""
    return Subpopulation.labelled(population.lower() if "_" in population else standard_labels(population))


def read_files(paths: list[FilePath], request: ImportRequest) -> tuple[list[Reading], str, str]:
    """The files' figures in plain units, and the country's code and the area that they are of."""
    readings = [read_file(File.read(path), request) for path in paths]
    country = _check_country(readings, request)
    area = _check_area(readings, request)
    for reading in readings:
        settle(reading)
    is_understood = any(reading.observations or reading.inputs for reading in readings)
    for reading in readings:
        reasons = reading.left_out.counts
        if not reading.observations and NO_FIGURE in reasons and MISTAKEN not in reasons:
            reading.warn(f"has only empty cells for {country_name(country) or 'its figures'}")
            is_understood = True
    if not is_understood:
        raise _nothing_understood(readings)
    return readings, country, area


def _listed(codes: Iterable[str]) -> str:
    return "; ".join(sorted({country_name(code) for code in codes}))


def _check_country(readings: list[Reading], request: ImportRequest) -> str:
    seen = {code for reading in readings for code in reading.countries}
    first = next((reading for reading in readings if reading.countries), None)
    if not request.country and len(seen) > 1:
        file = readings[0].file.path if len(readings) == 1 else None
        raise HivcalError(
            f"there are {len(seen)} countries: {_listed(seen)}", fix="Pick one with --country.", file=file
        )
    country = request.country or next(iter(seen), "")
    if first and not any(reading.has_country for reading in readings):
        nearest = get_close_matches(country_name(country).title(), list(map(country_name, seen)), n=1, cutoff=0.75)
        fix = f"Did you mean --country {nearest[0]!r}?" if nearest else "Pick one of those with --country."
        problem = f"has no rows of {country_name(country)}. There are: {_listed(seen)}"
        raise HivcalError(problem, fix=fix, file=first.file.path)
    for reading in readings:
        if reading.countries and not reading.has_country:
            reading.warn(f"has no rows of {country_name(country)}, only of: {_listed(reading.countries)}")
        elif not reading.countries and country:
            _check_name(reading, country)
    return country


def _check_name(reading: Reading, country: str) -> None:
    """A retyped table names no country, but its file's name may."""
    named = countries_named_in(reading.file.stem)
    if named and country not in named and country_code(country):
        reading.warn(f"is taken to be of {country_name(country)}, though it is named for {_listed(named)}")


def _check_area(readings: list[Reading], request: ImportRequest) -> str:
    with_places = [reading for reading in readings if reading.has_country or reading.areas]
    if request.area:
        if with_places and not any(reading.has_area for reading in with_places):
            areas = sorted({area for reading in with_places for area in reading.areas})
            error = unknown("area", request.area, areas)
            fix = error.fix if areas else "It has only national figures: leave out --area."
            raise HivcalError(error.problem, fix=fix, file=with_places[0].file.path)
        return request.area
    local = next((reading for reading in with_places if reading.only_area), None)
    if local is None:
        return ""
    if any(plain_words(reading.only_area) != plain_words(local.only_area) for reading in with_places):
        problem = f"is of {local.only_area} alone, and the other files aren't"
        raise HivcalError(problem, fix="Import it by itself, or give --area.", file=local.file.path)
    local.warn(f"is of {local.only_area} alone, and not of the whole country")
    return local.only_area


def _nothing_understood(readings: list[Reading]) -> HivcalError:
    reading = next((reading for reading in readings if reading.has_country), readings[0])
    reasons = []
    for reason, counts in reading.left_out.counts.items():
        examples = ", ".join(filter(None, list(counts)[:3]))
        reasons.append(f"{counts.total():,} {reason}" + (f" ({examples})" if examples else ""))
    problem = f"this {reading.layout} file has no figure to import"
    if reasons:
        problem += f". Left out: {'; '.join(reasons)}"
    fix = next((warning for warning in reading.warnings if warning.endswith("left out.")), "")
    return HivcalError(problem, fix=fix, file=reading.file.path)
