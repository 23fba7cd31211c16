"""A data query of the World Population Prospects: a column for each age, under a title that says what they hold."""

from __future__ import annotations

import re

from hivcal.errors import HivcalError
from hivcal.inputs.agencies.layouts import wpp
from hivcal.inputs.agencies.reading import Reading
from hivcal.inputs.agencies.sheets import AgencyLayout, Sheet, has_columns, year_in
from hivcal.inputs.agencies.vocabulary.people import SEXES, parse_ages
from hivcal.inputs.populations import standard_labels
from hivcal.inputs.readers.cells import column_letter

COUNTRY = "iso31661numericcode"
POPULATION = re.compile(r"(annual )?population by age and sex \(thousands\)")
FERTILITY = re.compile(r"age.specific fertility rates.*per 1.?000 women\)?")


def read(sheet: Sheet, reading: Reading) -> None:
    title = next((text for row in sheet.above for text in row if text), "")
    is_fertility = FERTILITY.fullmatch(title.lower())
    if not is_fertility and not POPULATION.fullmatch(title.lower()):
        fix = "Ask for 'Population by age and sex (thousands)', or for age-specific fertility rates."
        raise HivcalError(f"holds {title or 'a table with no title'!r}", fix=fix, file=sheet.place)
    columns = {column_letter(index): ages for index, text in enumerate(sheet.header) if (ages := parse_ages(text))}
    figures = wpp.no_figures()
    for row in sheet.rows(reading, [COUNTRY], wpp.country_of):
        what = wpp.BIRTHS if is_fertility else standard_labels(row.text("sex"))
        if what not in (*SEXES, wpp.BIRTHS):
            reading.left_out.count("of both sexes, which are added up from each", figures=len(columns))
        elif reading.site_in("") is not None:
            with reading.naming_mistakes():
                values = {ages: row.number(column) for column, ages in columns.items()}
                figures[year_in(row, "time")][what] = {ages: n for ages, n in values.items() if n is not None}
    wpp.add_figures(figures, reading)


LAYOUT = AgencyLayout("UN World Population Prospects query", has_columns(COUNTRY, "location", "time"), read)
