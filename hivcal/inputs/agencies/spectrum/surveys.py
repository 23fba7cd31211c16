"""What was typed into Spectrum to validate it: household surveys by age and sex, and key populations."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace

from hivcal.inputs.agencies.observations import Amount, Kind, Observation
from hivcal.inputs.agencies.reading import MISTAKEN, Reading
from hivcal.inputs.agencies.spectrum import treatment
from hivcal.inputs.agencies.spectrum.blocks import FIRST_VALUE, TaggedBlock
from hivcal.inputs.agencies.spectrum.projection import Projection
from hivcal.inputs.agencies.vocabulary.people import (
    AGED_15_TO_49,
    CHILDREN,
    OLDEST,
    AgeBand,
    Subpopulation,
    parse_ages,
)
from hivcal.inputs.agencies.vocabulary.subjects import NUMBER, PROPORTION, Topic
from hivcal.inputs.distributions import Z_95
from hivcal.inputs.populations import standard_labels
from hivcal.inputs.readers.units import PERCENT

SWITCHED_OFF = "switched off in Spectrum"
SURVEYS = {"prevalence": "PrevSurvey", "on_art": "ARTCovSurvey"}
SEXES = ("all", "men", "women")  # in a survey's order
BROAD_BANDS = (CHILDREN, AGED_15_TO_49, AgeBand(50, OLDEST))  # the rows after 80+, which repeat its label
UNSET_YEAR = 1990  # that an empty slot has
UNSET_NAME = re.compile(r"|\D+ [0-9]")  # such as `Prevalence survey 4`
MOST_DESIGN_EFFECT = 20
KEY_POPULATIONS = ("fsw", "msm", "pwid", "tgw")  # the columns of <KeyPops>
KEY_INDICATORS = ("size", "prevalence", "on_art", "infections")  # its rows
SMALLEST_SIZE = 100  # a size below this could be a share of the population


@dataclass(frozen=True)
class Slot:
    """One of the places that Spectrum has for a survey."""

    title: str  # for its rows' source
    place: str  # for finding it in Spectrum
    year: int
    is_used: bool
    year_in_name: int | None


@dataclass(frozen=True)
class Entry:
    """In per cent."""

    people: Subpopulation
    amount: Amount
    size: float | None


def read(projection: Projection, reading: Reading) -> None:
    """The surveys' totals, which other parts of the file have, must have been read already."""
    totals = len(reading.observations)
    for indicator, name in SURVEYS.items():
        if block := projection.tables.get(f"{name}Data"):
            slots = _slots(projection, name)
            for index, entries in enumerate(_entries(block)):
                if index < len(slots) and slots[index].is_used:
                    _add_survey(projection, reading, indicator, slots[index], entries)
                else:
                    reading.left_out.count(SWITCHED_OFF, figures=len(entries))
    by_age = [each for each in reading.observations[totals:] if each.indicator == "prevalence"]
    reading.observations[:totals] = [_in_its_survey(each, by_age) for each in reading.observations[:totals]]
    _read_key_populations(projection, reading)


def _in_its_survey(total: Observation, by_age: list[Observation]) -> Observation:
    """A survey that ran over New Year may be dated a year apart in two parts of the file."""
    if total.kind != Kind.SURVEY or total.indicator != "prevalence" or total.people.group:
        return total
    near = [each for each in by_age if abs(each.year - total.year) <= 1 and not each.not_fitted_because]
    if not near:
        return total
    return replace(total, survey=min(near, key=lambda each: abs(each.year - total.year)).survey, is_survey_known=True)


def _slots(projection: Projection, name: str) -> list[Slot]:
    years, used, names = (projection.tables.get(name + part) for part in ("Year", "Used", "Name"))
    if not (years and used):
        return []
    given = dict(enumerate(names.texts if names else []))
    slots, seen = [], Counter[str]()
    for index, (year, is_used) in enumerate(zip(_values(years), _values(used), strict=False)):
        own_name = "" if UNSET_NAME.fullmatch(given.get(index, "")) else given[index]
        title = own_name or f"Household survey of {year:.0f}"
        seen[title] += 1
        if seen[title] > 1:
            title += f" ({seen[title]})"
        named = re.search(r"(?<![0-9])(19|20)[0-9]{2}(?![0-9])", own_name)
        slots.append(
            Slot(
                title,
                repr(own_name) if own_name else f"number {index + 1}",
                int(year),
                bool(is_used),
                int(named[0]) if named else None,
            )
        )
    return slots


def _values(block: TaggedBlock) -> list[float]:
    return block.numbers(len(block.texts))[:1].ravel().tolist()


def _entries(block: TaggedBlock) -> list[list[Entry]]:
    """Each survey's figures. A row has an unused number, the per cent, its interval, and a sample's size."""
    surveys: list[list[Entry]] = []
    place = len(SEXES) - 1
    for run in _runs(block):
        # Spectrum writes its labels in the user's language, so a sex may be known only by its place.
        label = standard_labels(run[0][1])
        before, place = place, SEXES.index(label) if label in SEXES else (place + 1) % len(SEXES)
        if place <= before:
            surveys.append([])
        bands = [parse_ages(cells[2]) for cells in run]
        if len(bands) > len(BROAD_BANDS) and len(set(bands[-1 - len(BROAD_BANDS) :])) == 1:
            bands[-len(BROAD_BANDS) :] = BROAD_BANDS
        width = 5 if all(len(cells) >= FIRST_VALUE + 5 for cells in run) else 4
        for ages, (_, *numbers) in zip(bands, replace(block, rows=run).numbers(width).tolist(), strict=True):
            if ages and (entry := _entry(replace(Subpopulation.labelled(SEXES[place]), ages=ages), *numbers)):
                surveys[-1].append(entry)
    return surveys


def _runs(block: TaggedBlock) -> list[list[list[str]]]:
    """The rows of one sex in one survey, which begin where the ages do."""
    rows = block.filled_rows
    runs: list[list[list[str]]] = []
    for cells in rows:
        if cells[2].strip() == rows[0][2].strip() or standard_labels(cells[1]) in SEXES:
            runs.append([])
        runs[-1].append(cells)
    return runs


def _entry(people: Subpopulation, estimate: float, low: float, high: float, size: float = 0) -> Entry | None:
    """An empty cell is negative, or 0. Some versions multiply the size by 100, which its interval gives away."""
    if estimate < 0 or max(estimate, high, size) <= 0:
        return None
    amount = Amount(estimate, max(low, 0), high) if high > 0 else Amount(estimate)
    if high > low and 0 < estimate < 100:
        implied = estimate * (100 - estimate) / ((high - low) / (2 * Z_95)) ** 2
        if size > MOST_DESIGN_EFFECT * implied:
            size = 0
    return Entry(people, amount, size if size > 0 else None)


def _add_survey(projection: Projection, reading: Reading, indicator: str, slot: Slot, entries: list[Entry]) -> None:
    if not entries:
        return
    what, fix = f"the survey {slot.place} of {indicator}", "Correct its year in Spectrum, and import the file again"
    if problem := _impossible_year(projection, indicator, slot.year):
        reading.left_out.count(MISTAKEN, slot.title, len(entries))
        reading.warn(f"{what} is dated {slot.year}, {problem}, so it is left out. {fix}")
        return
    doubt = ""
    if slot.year_in_name and abs(slot.year_in_name - slot.year) > 1:
        doubt = "its name and its year disagree"
        reading.warn(f"{what} is dated {slot.year}, which its name contradicts, so it isn't fitted. {fix}")
    index = min(max(slot.year - projection.years[0], 0), len(projection.years) - 1)
    for entry in entries:
        people = projection.totals(entry.people).get("size" if indicator == "prevalence" else "number_with_hiv")
        reading.add(
            Topic(indicator, entry.people, PERCENT),
            slot.year + 0.5,
            entry.amount,
            Kind.SURVEY,
            f"{slot.title}, in {projection.source}",
            effective_size=entry.size if indicator == "prevalence" else None,
            tested=None if indicator == "prevalence" else entry.size,
            weight=None if people is None else float(people[index]),
            is_survey_known=True,
            not_fitted_because=doubt,
        )


def _impossible_year(projection: Projection, indicator: str, year: int) -> str:
    if year == UNSET_YEAR:
        return "as an empty slot is"
    if year > (projection.year_saved or projection.years[-1]):
        return "after the file was saved"
    if indicator == "on_art" and year < projection.years[-1]:
        so_far = slice(max(year + 1 - projection.years[0], 0))
        entered = treatment.entered(projection).values()
        if entered and not any((art.values[so_far] > 0).any() for art in entered):
            return "when the file has nobody on ART"
    return ""


def _read_key_populations(projection: Projection, reading: Reading) -> None:
    block, years = projection.tables.get("KeyPops"), projection.tables.get("KeyPopsYear")
    if not block or not years:
        return
    table, year = block.numbers(len(KEY_POPULATIONS)), years.numbers(1).sum()
    if len(table) != len(KEY_INDICATORS):
        raise block.error(f"doesn't have {len(KEY_INDICATORS)} rows")
    # Per cents would have to put the prevalence and the coverage of every group at 1% or less.
    share_unit = PERCENT if table[1:3].max() > 1 else PROPORTION
    for indicator, values in zip(KEY_INDICATORS, table.tolist(), strict=True):
        for group, value in zip(KEY_POPULATIONS, values, strict=True):
            if value <= 0:
                continue
            if (indicator == "size" and value < SMALLEST_SIZE) or not year:
                reading.left_out.count("the file doesn't show its scale, or its year", f"{indicator}, {group}")
                continue
            unit = share_unit if indicator in ("prevalence", "on_art") else NUMBER
            subject, source = (
                Topic(indicator, Subpopulation(group=group), unit),
                f"Key populations, in {projection.source}",
            )
            kind = Kind.SURVEY if indicator == "size" else Kind.MODEL
            reading.add(subject, float(year) + 0.5, Amount(value), kind, source)
