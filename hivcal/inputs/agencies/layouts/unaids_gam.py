"""UNAIDS's bulk files: Global AIDS Monitoring (GAM), which countries report, and the estimates in the same columns."""

from __future__ import annotations

import re
from dataclasses import replace

from hivcal.inputs.agencies.observations import Amount, Kind, Observation
from hivcal.inputs.agencies.reading import NO_INDICATOR, Reading, date_in_estimates, kind_in_estimates
from hivcal.inputs.agencies.sheets import AgencyLayout, Sheet, amount_in, has_columns, tested_in, year_in
from hivcal.inputs.agencies.vocabulary.countries import country_code
from hivcal.inputs.agencies.vocabulary.people import ALL_AGES
from hivcal.inputs.agencies.vocabulary.subjects import SHARES, Topic, as_unaids_means, understand
from hivcal.inputs.readers.tables import Row

MODELLED = re.compile(r"\bmodel|spectrum|thembisa|\baem\b|\bepp\b|unaids_estimates", re.IGNORECASE)
END = re.compile(r"\b(lower|upper) estimate", re.IGNORECASE)
REGION = re.compile(r"\bregion: ?([^;]+)", re.IGNORECASE)


def read(sheet: Sheet, reading: Reading) -> None:
    start = len(reading.observations)
    rows = sheet.rows(reading, ["areaid"], country_of=lambda code: code[:3])
    ends = {_key(row): row for row in rows if END.search(row.text("subgroup"))}
    for row in rows:
        if not END.search(row.text("subgroup")):
            with reading.naming_mistakes():
                _read_row(row, ends, reading)
    with_estimates = {_key(row, end) for row in rows for end in ("lower", "upper")}
    reading.left_out.count("an end of an interval that has no estimate", figures=len(set(ends) - with_estimates))
    reading.observations[start:] = _without_repeats(reading.observations[start:], reading)


def _key(row: Row, end: str = "") -> tuple[str, ...]:
    """The estimates give each end of an interval a row of its own."""
    subgroup = row.text("subgroup").lower()
    if end:
        subgroup = f"{subgroup.removesuffix('estimate').strip()} {end} estimate".strip()
    return row.text("indicator"), row.text("unit"), row.text("areaid"), row.text("timeperiod"), subgroup


def _read_row(row: Row, ends: dict[tuple[str, ...], Row], reading: Reading) -> None:
    unit = "" if row.text("unit").lower() == "rate" else row.text("unit")  # a rate's scale is in the indicator's name
    subject = understand(f"{row.text('indicator')}, {row.text('subgroup')}, {unit}")
    if subject is None or (subject.people and subject.people.group == "tgw" and subject.people.sex == "men"):
        reading.left_out.count(NO_INDICATOR, row.text("indicator"))
        return
    subject = as_unaids_means(subject).by_default(ALL_AGES)
    site = reading.site_in(_area(row), is_a_site=_is_key_population(subject), code=row.text("areaid"))
    if site is None:
        return
    note = row.text("footnote").removeprefix("Source:").strip()
    kind = Kind.MODEL if MODELLED.search(f"{row.text('source')} {note}") else kind_in_estimates(subject)
    tested = tested_in(row, "datadenominator") if kind == Kind.SURVEY and subject.indicator in SHARES else None
    source = f"UNAIDS GAM: {note}" if note else "UNAIDS GAM"
    year = date_in_estimates(subject, year_in(row, "timeperiod"))
    reading.add(subject, year, _amount(row, ends), kind, source, row, site=site, tested=tested, survey="GAM")


def _is_key_population(subject: Topic) -> bool:
    return bool(subject.people and subject.people.group)


def _area(row: Row) -> str:
    """A size estimate that is filed under the country may say in its footnote that it is local."""
    if len(row.text("areaid").rstrip(".")) > 3:
        return row.text("area") or row.text("areaid")
    return region_in(row.text("footnote"))


def region_in(footnote: str) -> str:
    region = REGION.search(footnote)
    if not region or region[1].lower().startswith("national") or country_code(region[1]):
        return ""
    return region[1].strip()


def _amount(row: Row, ends: dict[tuple[str, ...], Row]) -> Amount | None:
    amount = amount_in(row, "datavalue") or amount_in(row, "formatted")
    lower, upper = ends.get(_key(row, "lower")), ends.get(_key(row, "upper"))
    if amount and lower and upper:
        return replace(amount, low=lower.number("datavalue"), high=upper.number("datavalue"))
    return amount


def _without_repeats(found: list[Observation], reading: Reading) -> list[Observation]:
    """Countries report a survey's places beside its total, and report it again until they have a new one."""
    national = {(each.indicator, each.people.group, each.year) for each in found if not each.site}
    first_years: dict[tuple[object, ...], float] = {}
    kept = []
    for each in sorted(found, key=lambda each: each.year):
        figure = each.indicator, each.people, each.site, each.amount, each.tested
        if each.site and (each.indicator, each.people.group, each.year) in national:
            reading.left_out.count("of one area, which --area would pick", each.site)
        elif each.kind == Kind.SURVEY and first_years.setdefault(figure, each.year) < each.year:
            kept.append(replace(each, not_fitted_because="an earlier year's survey, reported again"))
        else:
            kept.append(each)
    return kept


LAYOUT = AgencyLayout("UNAIDS GAM", has_columns("indicator", "subgroup", "areaid", "timeperiod", "datavalue"), read)
