"""The kinds of data that a general or national study lacks, and the results that therefore rest on its priors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields

import pandas as pd

from hivcal.engine import Model
from hivcal.inputs.study.loading import Study
from hivcal.models.general.structure import SEXES, Structure
from hivcal.models.national import NATIONAL

EPIDEMIC = ("prevalence", "incidence")
COUNTS = ("size", "number_with_hiv", "infections", "deaths", "number_on_art", "tests")
COVERAGE = ("on_art", "suppressed", "on_art_among_diagnosed")
CASCADE = ("diagnosed", "on_art", "suppressed")


@dataclass(frozen=True)
class Gap:
    missing: str
    targets: str  # the indicators that would fill it
    results: str
    indicators: str = ""  # those results' names, with spaces between
    groups: str = ""  # likewise whom they are about, if not everyone


def data_gaps(study: Study) -> pd.DataFrame:
    """A row for each gap. A study of any other model has none, as its priors were written for its own data."""
    gaps = _gaps(study, study.structure) if study.structure else []
    return pd.DataFrame(map(asdict, gaps), columns=[column.name for column in fields(Gap)], dtype=str)


def describe_gaps(gaps: pd.DataFrame) -> list[str]:
    lines = [f"- No data on {gap.missing}: {gap.results}. Add rows of {gap.targets}." for gap in gaps.itertuples()]
    return ["Some kinds of data are missing, so these results will rest on priors alone:", *lines] if lines else []


def rests_on_priors(gaps: pd.DataFrame, indicator: str, population: str) -> bool:
    labels = set(population.split())
    return any(
        indicator in gap.indicators.split() and (not gap.groups or labels & set(gap.groups.split()))
        for gap in gaps.itertuples()
    )


def _gaps(study: Study, structure: Structure) -> Iterator[Gap]:
    people = study.model.people
    general_population = frozenset().union(*(people[structure.rest_of(sex).name].cells for sex in SEXES))
    national: set[str] = set()
    by_group: dict[str, set[str]] = {group.name: set() for group in structure.risk_groups}
    for target in study.targets.fitted:
        if target.likelihood == "none" and pd.isna(target.min) and pd.isna(target.max):
            continue
        if set(target.population.split()) & set(study.model.subgroups):  # clinics give a trend, and not a level
            continue
        if target.indicator == "incidence" and target.versus:  # regional evidence, and no survey of the group
            continue
        cells = people[target.population].cells
        if not cells & general_population:
            for name in (name for name in by_group if cells & people[name].cells):
                by_group[name].add(target.indicator)
        elif not target.versus:
            national.add(target.indicator)
    if study.model.name == NATIONAL:
        national |= {"size", "on_art"}  # which it follows, from its own tables
        yield from _childrens_gaps(study.model)
    yield from _national_gaps(national)
    yield from _group_gaps(by_group)
    fitted = {target.indicator for target in study.targets.fitted}
    if "condom_use" not in fitted:
        yield Gap("condom use", "condom_use", "condom use, and the effects of changing it", "condom_use")
    if "circumcision" not in fitted:
        results = "circumcision, and the effects of changing it"
        yield Gap("circumcision", "circumcision", results, "circumcision circumcisions")


def _childrens_gaps(model: Model) -> Iterator[Gap]:
    if not any(model.data["pmtct_counted"][()].values()):
        results, rows = "children's infections and deaths", "pmtct_number or pmtct_coverage, in services.csv"
        indicators = "infections deaths number_with_hiv incidence cumulative_infections cumulative_deaths"
        yield Gap("drugs for pregnant women", rows, results, indicators, "0-14 0-4 5-9 10-14 girls boys")


def _national_gaps(fitted: set[str]) -> Iterator[Gap]:
    has_scale = bool(fitted & {"size", "number_with_hiv", "infections", "deaths"})
    if not (fitted & set(EPIDEMIC) or fitted >= {"size", "number_with_hiv"}):
        results = "the level of prevalence and incidence, and so nearly every result"
        yield Gap("household surveys", "prevalence", results, " ".join(EPIDEMIC))
    if not (has_scale or fitted >= {"number_on_art", "on_art"}):
        results = "every count of people, infections, deaths or costs"
        yield Gap("the population's size", "size or number_with_hiv", results, " ".join(COUNTS))
    has_art = bool(fitted & set(COVERAGE)) or (has_scale and "number_on_art" in fitted)
    if not has_art:
        results = "ART coverage, deaths, and the recent trend in incidence"
        yield Gap("ART", "on_art or number_on_art", results, "on_art suppressed number_on_art deaths")
    if not fitted & {"diagnosed", "on_art_among_diagnosed"}:
        yield Gap("diagnosis", "diagnosed", "how the untreated divide into the diagnosed and not", "diagnosed")
    if not fitted & {"suppressed", "suppressed_among_on_art"}:
        yield Gap("viral suppression", "suppressed", "suppression among those on ART", "suppressed")
    if not fitted & {"tests", "test_positivity"}:
        yield Gap("numbers of tests", "tests", "tests, and their cost", "tests test_positivity")


def _group_gaps(fitted: dict[str, set[str]]) -> Iterator[Gap]:
    def lacking(indicators: Sequence[str]) -> list[str]:
        return [name for name, found in fitted.items() if not found & set(indicators)]

    if groups := lacking(EPIDEMIC):
        results = "their prevalence, incidence, new infections and tPAFs"
        indicators = "prevalence incidence infections number_with_hiv"
        yield Gap(f"HIV among {', '.join(groups)}", "prevalence", results, indicators, " ".join(groups))
    if groups := lacking(["size"]):
        results = "their numbers, new infections and tPAFs"
        yield Gap(f"the size of {', '.join(groups)}", "size", results, " ".join(COUNTS), " ".join(groups))
    if groups := lacking(COVERAGE):
        results = "how their care differs from others'"
        yield Gap(f"ART among {', '.join(groups)}", "on_art", results, " ".join(CASCADE), " ".join(groups))
