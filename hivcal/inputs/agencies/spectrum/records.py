"""A programme's yearly records: tests at antenatal clinics, known status, viral loads and circumcision."""

from __future__ import annotations

from typing import Any

import numpy as np

from hivcal.inputs.agencies.observations import CLINICS, PROJECTED, ROUTINE, Amount, Kind
from hivcal.inputs.agencies.reading import Reading
from hivcal.inputs.agencies.spectrum import treatment
from hivcal.inputs.agencies.spectrum.blocks import Blocks
from hivcal.inputs.agencies.spectrum.projection import Projection
from hivcal.inputs.agencies.vocabulary.people import AGED_15_TO_49, CHILDREN, PREGNANT_WOMEN, Subpopulation
from hivcal.inputs.agencies.vocabulary.subjects import PROPORTION, Topic

PEOPLE = (Subpopulation(ages=CHILDREN), treatment.MEN, treatment.WOMEN)  # in the blocks' order
KNOWN_NEGATIVE = 8  # a row that only later versions have
LEAST_BEND = 0.05  # points of coverage, which is above the file's rounding
BY_PEOPLE = "MV4"  # the version from which the blocks of status and suppression have these rows


def read(projection: Projection, resources: Blocks | None, reading: Reading) -> None:
    """`resources` is the Resource Needs module's file."""
    if resources:
        with reading.naming_mistakes():
            _read_circumcision(projection, resources, reading)
    for read_block in _read_clinics, _read_known_status, _read_viral_loads:
        with reading.naming_mistakes():
            read_block(projection, reading)


def _read_circumcision(projection: Projection, resources: Blocks, reading: Reading) -> None:
    """Spectrum draws straight lines between the figures that were entered, so those are where the line bends."""
    coverage, last = resources.get("Coverage"), projection.last_year_of_data - projection.years[0]
    if coverage is None or last < 0:
        return
    subject = Topic("circumcision", Subpopulation("men", ages=AGED_15_TO_49), PROPORTION)
    for per_cents in coverage.labelled("15-49 circumcised").numbers(len(projection.years), skip=1)[:1]:
        bends = np.flatnonzero(np.abs(np.diff(per_cents, 2)) > LEAST_BEND) + 1
        for index in bends[bends <= last].tolist() or [last]:
            if per_cents[index] > 0:
                date, source = projection.years[index] + 0.5, f"Resource needs, in {projection.source}"
                reading.add(subject, date, Amount(float(per_cents[index]) / 100), Kind.PROGRAMME, source)


def _read_clinics(projection: Projection, reading: Reading) -> None:
    """Women who already knew their status aren't tested, but count."""
    rows = projection.rows("ANCTestingValues", at_least=4)
    if rows is None:
        return
    _, tested, positive, known_positive = rows[:4]
    known_negative = np.maximum(rows[KNOWN_NEGATIVE], 0) if len(rows) > KNOWN_NEGATIVE else 0
    known_positive = np.maximum(known_positive, 0)
    with_hiv = np.where(positive >= 0, positive + known_positive, np.nan)
    women = np.where(tested > 0, tested + known_positive + known_negative, np.nan)
    details: dict[str, Any] = {"site": ROUTINE, "error_group": CLINICS}
    _add_shares(projection, reading, "prevalence", PREGNANT_WOMEN, with_hiv, women, "Antenatal clinics", **details)


def _read_known_status(projection: Projection, reading: Reading) -> None:
    """Numbers from case reports are set beside the numbers on ART. Any others come from a model, such as Shiny90."""
    rows = _by_people(projection, reading, "KnowledgeOfStatusInput", 1)
    are_reported = projection.tables.value("KnowledgeOfStatusInputType", default="") == "0"
    on_art = treatment.entered(projection)
    for people, (known,) in rows.items():
        with_hiv = projection.totals(people).get("number_with_hiv")
        for index, year in enumerate(projection.years):
            if with_hiv is not None and known[index] > 0 and with_hiv[index] > 0:
                subject, share = Topic("diagnosed", people, PROPORTION), min(known[index] / with_hiv[index], 1)
                date, reason = projection.date_of_stock(year), PROJECTED if year > projection.last_year_of_data else ""
                reading.add(
                    subject, date, Amount(float(share)), Kind.MODEL, projection.source, not_fitted_because=reason
                )
        if are_reported and people in on_art:
            treated = on_art[people].numbers
            _add_shares(projection, reading, "on_art_among_diagnosed", people, treated, known, "Case reports", when=1.0)


def _read_viral_loads(projection: Projection, reading: Reading) -> None:
    for people, (_, tested, suppressed) in _by_people(projection, reading, "ViralSuppressionInput", 3).items():
        _add_shares(projection, reading, "suppressed_among_on_art", people, suppressed, tested, "Viral load tests")


def _by_people(projection: Projection, reading: Reading, name: str, each: int) -> dict[Subpopulation, np.ndarray]:
    """A block that has `each` rows for children, men and women."""
    block = projection.tables.get(name)
    if block is None:
        return {}
    if block.version < BY_PEOPLE or len(block.filled_rows) != each * len(PEOPLE):
        reading.left_out.count("in a block whose layout hivcal doesn't know", block.tag, len(block.filled_rows))
        return {}
    return dict(zip(PEOPLE, block.numbers(len(projection.years)).reshape(len(PEOPLE), each, -1), strict=True))


def _add_shares(
    projection: Projection,
    reading: Reading,
    indicator: str,
    people: Subpopulation,
    cases: np.ndarray,
    totals: np.ndarray,
    origin: str,
    when: float = 0.5,
    **details: Any,
) -> None:
    """`when` is the part of the year that has passed at the records' date."""
    subject, source = Topic(indicator, people, PROPORTION), f"{origin}, in {projection.source}"
    for year, count, total in zip(projection.years, cases.tolist(), totals.tolist(), strict=True):
        if not (count > 0 and total > 0):
            continue
        if year > projection.last_year_of_data:
            reading.left_out.count(PROJECTED, indicator)
        else:
            reading.add(subject, year + when, Amount(count / total), Kind.PROGRAMME, source, tested=total, **details)
