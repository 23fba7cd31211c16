"""UNAIDS's workbook of estimates: a row for each year and country, whose three columns have no headings.

The 2019 edition has one row of headings, such as `... - LOW ESTIMATE`. Later ones put `Estimate`, `Low` and `High`
under the indicator's name.
"""

from __future__ import annotations

import re
from collections import defaultdict

from hivcal.errors import HivcalError
from hivcal.inputs.agencies.reading import NO_INDICATOR, Reading, date_in_estimates, kind_in_estimates
from hivcal.inputs.agencies.sheets import AgencyLayout, Sheet, amount_in, year_in
from hivcal.inputs.agencies.vocabulary.subjects import as_unaids_means, understand
from hivcal.inputs.readers.cells import column_letter
from hivcal.inputs.readers.tables import Row

PARTS = {"estimate": "estimate", "low": "low", "lower": "low", "high": "high", "upper": "high"}
SUFFIXED = re.compile(r"(.+?) ?[-–] ?(low|high|lower|upper)(?: estimate)?", re.IGNORECASE)
HEADINGS_ABOVE = 2  # the indicator, and on some sheets the people


def is_header(header: list[str]) -> bool:
    parts = [heading for heading in header if heading.lower() in PARTS or SUFFIXED.fullmatch(heading)]
    return len(parts) >= 2 and header.count("") >= 3 and len(parts) > len(list(filter(None, header))) / 4


def read(sheet: Sheet, reading: Reading) -> None:
    edition = re.search(r"UNAIDS (20[0-9]{2})", " ".join(text for row in sheet.above for text in row))
    source = f"UNAIDS {edition[1]} estimates" if edition else "UNAIDS estimates"
    unnamed = [column_letter(index) for index in _unnamed(sheet)]
    columns = _columns(sheet)
    for row in sheet.rows(reading, unnamed):
        if reading.site_in("") is None:
            continue
        for heading, column in columns.items():
            subject = understand(heading)
            if subject is None or subject.people is None or "estimate" not in column:
                reading.left_out.count(NO_INDICATOR, heading)
                continue
            subject = as_unaids_means(subject)
            with reading.naming_mistakes():
                amount = amount_in(row, column["estimate"], column.get("low", ""), column.get("high", ""))
                date = date_in_estimates(subject, _year(row, unnamed))
                reading.add(subject, date, amount, kind_in_estimates(subject), source, row)


def _unnamed(sheet: Sheet) -> list[int]:
    """The three columns beside the figures, which hold the year, and the country's code and name."""
    named = [index for index, heading in enumerate(sheet.header) if heading]
    first = named[0] - 3 if named[0] >= 3 else named[-1] + 1
    return [index for index in range(first, first + 3) if index < len(sheet.header)]


def _year(row: Row, unnamed: list[str]) -> float:
    return year_in(row, next((column for column in unnamed if row.text(column)[:1].isdigit()), unnamed[0]))


def _columns(sheet: Sheet) -> dict[str, dict[str, str]]:
    """For each indicator's heading, the letters of its estimate and its two ends."""
    columns: dict[str, dict[str, str]] = defaultdict(dict)
    indices = [index for index, heading in enumerate(sheet.header) if heading]
    parts = [PARTS.get(sheet.header[index].lower()) for index in indices]
    if "low" in parts and "high" in parts and parts.index("high") < parts.index("low"):
        indices.reverse()  # so that an indicator's name comes before the columns that it spans
    titles = [row for row in sheet.above if any(row[index] for index in indices)][:HEADINGS_ABOVE]
    spanning = [""] * len(titles)
    for index in indices:
        text = sheet.header[index]
        if text.lower() in PARTS:
            for level, row in enumerate(titles):
                if row[index] not in ("", spanning[level]) and text.lower() != "estimate":
                    problem = f"the heading {row[index]!r} stands above {text!r}, and not above 'Estimate'"
                    raise HivcalError(
                        problem, fix="Download the file again.", file=sheet.place, column=column_letter(index)
                    )
                spanning[level] = row[index] or spanning[level]
            heading = " ".join(reversed(spanning)).strip()
            columns[heading].setdefault(PARTS[text.lower()], column_letter(index))
        elif suffixed := SUFFIXED.fullmatch(text):
            columns[suffixed[1].lower()][PARTS[suffixed[2].lower()]] = column_letter(index)
        else:
            columns[text.lower()]["estimate"] = column_letter(index)
    return columns


LAYOUT = AgencyLayout("UNAIDS estimates workbook", is_header, read)
