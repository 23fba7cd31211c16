"""WHO's Global Health Observatory, with a row for each figure. Its cell holds the interval too."""

from __future__ import annotations

from hivcal.inputs.agencies.reading import NO_INDICATOR, Reading, date_in_estimates, kind_in_estimates
from hivcal.inputs.agencies.sheets import AgencyLayout, Sheet, amount_in, has_columns, year_in
from hivcal.inputs.agencies.vocabulary.people import ALL_AGES
from hivcal.inputs.agencies.vocabulary.subjects import understand
from hivcal.inputs.readers.tables import Row
from hivcal.inputs.readers.units import PERCENT


def read(sheet: Sheet, reading: Reading) -> None:
    for row in sheet.rows(reading, [sheet.column("spatialdimvaluecode"), "location"]):
        with reading.naming_mistakes():
            heading = " ".join(row.text(column) for column in ("indicator", "dim1", "dim2", "dim3"))
            add_figure(reading, heading.strip(), year_in(row, "period"), row, "value")


def add_figure(reading: Reading, heading: str, year: float, row: Row, *columns: str) -> None:
    """`columns` hold the figure, and any ends of its own. It includes children unless its heading says otherwise."""
    subject = understand(heading)
    if subject is None:
        reading.left_out.count(NO_INDICATOR, heading)
    elif reading.site_in("") is not None:
        subject = subject.by_default(ALL_AGES, PERCENT)
        source, date = "WHO, Global Health Observatory", date_in_estimates(subject, year)
        reading.add(subject, date, amount_in(row, *columns), kind_in_estimates(subject), source, row)


LAYOUT = AgencyLayout("WHO GHO", has_columns("indicator", "location", "period", "value"), read)
