"""services.csv: who was eligible for ART, prevention of mother-to-child transmission, breastfeeding and PrEP."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from hivcal.engine import Model
from hivcal.engine.tables import TableValues
from hivcal.errors import Mistakes
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.tables import InputTable, Row, read_table
from hivcal.inputs.study.country.cells import amount_in, people_in
from hivcal.inputs.study.data_tables import read_year
from hivcal.models.general.structure import SEXES, Structure
from hivcal.models.national.people import REGIMENS, STAGES

COLUMNS = ("year", "service", "population", "value", "source")
MEASURES = ("number", "coverage")
PMTCT = ("pmtct", "pmtct_art_before", *(f"pmtct_{regimen}" for regimen in REGIMENS))  # the first is any regimen
SERVICES = (
    "art_threshold",
    *(f"{service}_{measure}" for service in PMTCT for measure in MEASURES),
    "breastfeeding_months",
    "prep_number",
)
LONGEST_FEEDING = 48  # months

# Assumed, where a study doesn't say: about when WHO's guidelines changed.
USUAL_THRESHOLDS = {2004.0: 200.0, 2011.0: 350.0, 2015.0: 500.0, 2017.0: 999.0}
USUAL_REGIMENS = {2005.0: (1, 0, 0), 2009.0: (0.4, 0.5, 0.1), 2012.0: (0, 0.5, 0.5), 2015.0: (0, 0, 1)}
PMTCT_YEARS = (2001.0, 2025.0)
ALWAYS_ELIGIBLE = 0.05  # for illness or pregnancy, whatever their CD4 count
# The share of each stage that is below a CD4 count.
SHARE_BELOW: tuple[dict[int, float], ...] = (
    {350: 0, 500: 0.4, 999: 1},
    {200: 0, 350: 1},
    {100: 0, 200: 1},
    {0: 0, 100: 1},
)

ByYear = dict[float, float]


def read_services(file: File, model: Model, structure: Structure) -> tuple[dict[str, TableValues], InputTable]:
    table = read_table(file, "services", COLUMNS, ("year", "service", "value"), may_be_empty=True)
    found: dict[str, dict[str, ByYear]] = defaultdict(lambda: defaultdict(dict))  # by service and people
    mistakes = Mistakes()
    for row in table:
        with mistakes:
            service, year = row.choice("service", SERVICES), read_year(row)
            by_year = found[service][_takers(row, model, structure) if service == "prep_number" else ""]
            if year in by_year:
                raise row.error("year", f"an earlier row has the same {service} in {year:g}", "Remove one.")
            by_year[year] = _value(row, service)
    mistakes.raise_any()

    tables: dict[str, TableValues] = {
        "art_eligible": _eligible(found["art_threshold"][""] or USUAL_THRESHOLDS),
        "prep_number": {(f"for_{name}",): _from_nothing(by_year) for name, by_year in found["prep_number"].items()},
        **_pmtct({service: found[service][""] for service in SERVICES if service.startswith("pmtct")}),
    }
    if months := found["breastfeeding_months"][""]:
        tables["breastfeeding_months"] = {(): months}
    return tables, table


def _value(row: Row, service: str) -> float:
    value = amount_in(row, "value", is_share=service.endswith("coverage"))
    if service == "breastfeeding_months" and value > LONGEST_FEEDING:
        raise row.error("value", f"nobody breastfeeds for {value:g} months on average", "Give the mean, in months.")
    return value


def _takers(row: Row, model: Model, structure: Structure) -> str:
    names = {"all": "adults", "15+": "adults", **{name: name for name in structure.by_name}}
    names |= {label: sex for sex in SEXES for label in (sex, f"{sex} 15+")}
    return names[people_in(row, model, list(names))]


def _from_nothing(by_year: ByYear, latest_start: float = np.inf) -> ByYear:
    """A table is held at its first value before that, so a programme needs a 0 to start from."""
    return {min(min(by_year) - 1, latest_start): 0.0, **by_year}


def _eligible(thresholds: ByYear) -> TableValues:
    def share(threshold: float, below: dict[int, float]) -> float:
        return max(ALWAYS_ELIGIBLE, float(np.interp(threshold, list(below), list(below.values()))))

    return {
        (stage,): {year: share(threshold, below) for year, threshold in thresholds.items()}
        for stage, below in zip(STAGES, SHARE_BELOW, strict=True)
    }


def _pmtct(found: dict[str, ByYear]) -> dict[str, TableValues]:
    """The women who get any regimen, and the mix of those that start in pregnancy."""
    years = sorted({year for by_year in found.values() for year in by_year})

    def given(service: str, year: float) -> float:
        """Between its own rows a service changes steadily, and outside them there is none."""
        by_year = dict(sorted(found[service].items())) or {year: 0.0}
        return float(np.interp(year, list(by_year), list(by_year.values()), left=0, right=0))

    def in_all(measure: str, year: float) -> float:
        return given(f"pmtct_{measure}", year) or sum(given(f"{service}_{measure}", year) for service in PMTCT[1:])

    totals = {measure: {year: in_all(measure, year) for year in years or PMTCT_YEARS} for measure in MEASURES}
    for year, number in totals["number"].items():
        if number and given("pmtct_coverage", year):  # two ways to say the same
            totals["coverage"][year] = 0.0
    amounts = {
        year: [sum(given(f"pmtct_{regimen}_{measure}", year) for measure in MEASURES) for regimen in REGIMENS]
        for year in years
    }
    mixes = {year: np.divide(parts, sum(parts)) for year, parts in amounts.items() if sum(parts)} or USUAL_REGIMENS
    return {
        **{f"pmtct_{measure}": {(): _from_nothing(totals[measure], PMTCT_YEARS[0])} for measure in MEASURES},
        "pmtct_counted": {(): {PMTCT_YEARS[0]: float(bool(years))}},
        "pmtct_regimens": {
            (regimen,): {year: float(mix[place]) for year, mix in mixes.items()}
            for place, regimen in enumerate(REGIMENS)
        },
    }
