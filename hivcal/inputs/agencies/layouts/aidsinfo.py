"""AIDSinfo's exports: a row for each country or area, and columns such as `2015`, `2015_lower` and `2015_upper`.

Only the file's name says what they measure, except in the cascade's export, which has a second row of headings.
"""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from urllib.parse import unquote

from hivcal.errors import HivcalError
from hivcal.inputs.agencies.layouts.unaids_gam import region_in
from hivcal.inputs.agencies.observations import Kind
from hivcal.inputs.agencies.reading import NO_FIGURE, NO_INDICATOR, Reading, date_in_estimates, kind_in_estimates
from hivcal.inputs.agencies.sheets import AgencyLayout, Sheet, amount_in, squashed
from hivcal.inputs.agencies.vocabulary.countries import country_code
from hivcal.inputs.agencies.vocabulary.subjects import (
    SHARES,
    Topic,
    as_unaids_means,
    people_named,
    understand,
    understand_loosely,
)
from hivcal.inputs.readers.cells import column_letter
from hivcal.inputs.readers.tables import Row
from hivcal.inputs.readers.years import parse_period

AREAS = ("states", "state", "provinces", "province", "regions", "region", "districts", "district", "counties", "county")
SUFFIX = re.compile(r"(.*?)(?:[ _](lower|upper|footnote))?", re.IGNORECASE)
YEAR = re.compile(r"((?:19|20)[0-9]{2})(?:[.,]0+)?")
MOST_RECENT = re.compile(r"most recent data(?: as of [0-9]{4})?", re.IGNORECASE)
YEARS_IN_A_NOTE = re.compile(r"(?<![0-9])(?:19|20)[0-9]{2}(?: ?[-/–] ?(?:[0-9]{4}|[0-9]{2}))?(?![0-9])")
SAMPLE_IN_A_NOTE = re.compile(r"\b(?:sample size|denominator|n) ?[:=] ?([0-9]+(?:[ ,][0-9]{3})*)", re.IGNORECASE)
LONG_NAME = re.compile(r"(?P<topic>[^_]+)_(?P<indicator>.+)_Population[_: ]+(?P<population>.+)", re.IGNORECASE)
COPY = re.compile(r" ?(\([0-9]\)|- copy)$", re.IGNORECASE)  # as a browser names a second download
WORDS_OF_ANY_NAME = {"aidsinfo", "unaids", "cascade", "treat", "treatment", "test", "data", "download", "export", "csv"}


def _parts(heading: str) -> tuple[str, str]:
    match = SUFFIX.fullmatch(heading)
    return (match[1], (match[2] or "").lower()) if match else (heading, "")


def is_header(header: list[str]) -> bool:
    names, parts = set(map(squashed, header)), list(map(_parts, header))
    if "country" in names:
        return any(part for _, part in parts)
    return bool(names & set(AREAS)) and any(part and YEAR.fullmatch(heading) for heading, part in parts)


def read(sheet: Sheet, reading: Reading) -> None:
    columns = _columns(sheet, reading)
    named = _subject_in_name(reading, has_intervals=any("lower" in column for column in columns.values()))
    if wanted := reading.request.indicator:
        if named.indicator not in ("", wanted):
            reading.warn(f"is named for {named.indicator}, which is taken as {wanted} because of --indicator")
        named = named.as_indicator(wanted)
    for row in sheet.rows(reading, list(filter(None, [sheet.column("country")]))):
        for (heading, year), column in columns.items():
            subject = understand(heading) if heading else named
            if subject is None:
                reading.left_out.count(NO_INDICATOR, heading)
                continue
            subject = _whole(as_unaids_means(replace(subject, people=subject.people or named.people)))
            with reading.naming_mistakes():
                _add_figure(reading, row, column, subject, year, row.text(sheet.column(*AREAS)))


def _add_figure(
    reading: Reading, row: Row, column: dict[str, str], subject: Topic, year: int | None, area: str
) -> None:
    """A key population's figure is a survey's, whose footnote may give its place and its size."""
    kind, note = kind_in_estimates(subject), row.text(column.get("footnote", ""))
    region = region_in(note) if kind == Kind.SURVEY else ""
    site = reading.site_in(region or ("" if country_code(area) and len(area) > 3 else area), is_a_site=bool(region))
    if site is None:
        return
    amount = amount_in(row, column.get("", ""), column.get("lower", ""), column.get("upper", ""))
    if amount is None:
        reading.left_out.count(NO_FIGURE)
        return
    date = date_in_estimates(subject, year + 0.5 if year else _date_in_note(row, column))
    sample = SAMPLE_IN_A_NOTE.search(note) if kind == Kind.SURVEY and subject.indicator in SHARES else None
    tested = float(re.sub("[ ,]", "", sample[1])) if sample else None
    reading.add(subject, date, amount, kind, "UNAIDS, AIDSinfo", row, site=site, tested=tested or None)


def _date_in_note(row: Row, column: dict[str, str]) -> float:
    """The most recent figure may be years older than its heading."""
    note = SAMPLE_IN_A_NOTE.sub("", row.text(column.get("footnote", "")))
    dates = {period.middle for text in re.findall(YEARS_IN_A_NOTE, note) if (period := parse_period(text))}
    if len(dates) != 1:
        problem = f"the most recent figure, {row.text(column[''])}, has no footnote that gives one year for it"
        raise row.error(column[""], problem)
    return dates.pop()


def _columns(sheet: Sheet, reading: Reading) -> dict[tuple[str, int | None], dict[str, str]]:
    """For each heading and year, the letters of its estimate, its two ends and its footnote."""
    columns: dict[tuple[str, int | None], dict[str, str]] = defaultdict(dict)
    for index, text in enumerate(sheet.header):
        heading, part = _parts(text)
        if year := YEAR.fullmatch(heading):
            columns["", int(year[1])][part] = column_letter(index)
        elif MOST_RECENT.fullmatch(heading):
            columns["", None][part] = column_letter(index)
        elif sheet.above and (year := YEAR.fullmatch(_parts(sheet.above[0][index])[0])):
            columns[heading, int(year[1])][part] = column_letter(index)
        elif text and squashed(text) not in ("country", *AREAS):
            reading.warn(f"the column {text!r} is ignored")
    return columns


def _subject_in_name(reading: Reading, has_intervals: bool) -> Topic:
    """A download is named `Topic_Indicator_Population_ People`. A file that was renamed may still give hints."""
    name, request = COPY.sub("", unquote(reading.file.stem)), reading.request
    if parts := LONG_NAME.fullmatch(name):
        topic, _ = people_named(parts["topic"])
        group = parts["topic"] if topic and topic.group else ""
        _, strangers = people_named(f"{parts['population']} {group}")
        if strangers and not request.people:
            problem = f"is named for the population {parts['population'].strip()!r}, which hivcal has no label for"
            fix = "If one of its labels is near enough, give that as --population."
            raise HivcalError(problem, fix=fix, file=reading.file.path)
        people, _ = people_named(f"{parts['population']} {parts['indicator']} {group}")
        subject = replace(understand(parts["indicator"]) or Topic(), people=people)
    else:
        subject, strangers = understand_loosely(name)
        strangers = {word for word in strangers - WORDS_OF_ANY_NAME if not word.isdecimal() and not country_code(word)}
        if strangers and (subject.indicator or subject.people) and not (request.indicator and request.people):
            reading.warn(f"these words of its name are taken to mean nothing: {', '.join(sorted(strangers))}")
    if subject.indicator == "on_art" and not subject.unit and not has_intervals and not request.indicator:
        # Saving a file may drop the # or % from its name. Only coverage is an estimate, with an interval.
        reading.warn("is read as numbers of people on ART. If it holds per cents, give --indicator on_art")
        return subject.as_indicator("number_on_art")
    return subject


def _whole(subject: Topic) -> Topic:
    """`Adults`, with no ages, doesn't say whom a prevalence or an incidence covers."""
    is_vague = subject.people and not subject.people.ages and not subject.people.group
    return replace(subject, people=None) if is_vague else subject


LAYOUT = AgencyLayout("AIDSinfo", is_header, read)
