"""WHO's Global Health Observatory, as the Humanitarian Data Exchange gives it out for each country."""

from __future__ import annotations

from hivcal.inputs.agencies.layouts.who_gho import add_figure
from hivcal.inputs.agencies.reading import Reading
from hivcal.inputs.agencies.sheets import AgencyLayout, Sheet, has_columns, squashed, year_in

OTHER_COLUMNS = ("gho", "year", "region", "country", "publishstate")  # any other that is displayed says whom it is of


def read(sheet: Sheet, reading: Reading) -> None:
    names = list(map(squashed, sheet.header))
    people = [name for name in names if name.endswith("display") and not name.startswith(OTHER_COLUMNS)]
    value = sheet.column("value", "displayvalue")
    for row in sheet.rows(reading, [sheet.column("countrycode"), sheet.column("countrydisplay")]):
        with reading.naming_mistakes():
            heading = " ".join(filter(None, map(row.text, ["ghodisplay", "dimensionname", *people])))
            columns = (value,) if row.text(value) else ("numeric", "low", "high")
            add_figure(reading, heading, year_in(row, "yeardisplay"), row, *columns)


LAYOUT = AgencyLayout("WHO GHO on HDX", has_columns("ghodisplay", "yeardisplay", "numeric"), read)
