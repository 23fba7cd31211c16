"""Decides what is fitted, so that no person is counted twice."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from hivcal.inputs.agencies.conversion.rows import MODELLED, has_precision
from hivcal.inputs.agencies.observations import SHARED, UNNAMED_PLACE, Kind, Observation
from hivcal.inputs.agencies.vocabulary.countries import plain_words
from hivcal.inputs.agencies.vocabulary.people import ADULTS, AGED_15_TO_49, SEXES, AgeBand, Subpopulation
from hivcal.inputs.study.targets import Target

SAME_SURVEY_YEARS = 0.75  # two sources date one survey less than this far apart
PROGRAMMES = re.compile("DHS|PHIA")  # whose surveys are different ones, even in the same year
PERHAPS_SHARED = "may be the same survey as a row that is fitted already"


def with_uses(found: list[Observation], use: str | None) -> list[Observation]:
    """One file's figures. Within each survey, one set that doesn't overlap is fitted."""
    found = [replace(each, not_fitted_because=_reason_to_validate(each, use)) for each in found]
    surveys: dict[tuple[object, ...], list[Observation]] = defaultdict(list)
    for each in found:
        if not each.not_fitted_because:
            date = None if each.is_survey_known else each.year
            surveys[each.survey, each.indicator, date, each.people.group, each.versus].append(each)
    chosen = {each for survey in surveys.values() for each in _without_overlap(survey)}
    return [
        each if each.not_fitted_because or each in chosen else replace(each, not_fitted_because=SHARED)
        for each in found
    ]


def _reason_to_validate(each: Observation, use: str | None) -> str:
    if use == "validate":
        return "--use validate"
    if each.not_fitted_because:
        return each.not_fitted_because
    if each.is_head_count and each.site:
        return "a head count of one place, and not of the country"
    if use == "fit":
        return ""
    if each.kind == Kind.MODEL:
        return "another model's estimate, which --use fit would fit"
    if each.amount.estimate is None:
        return "only a bound, which --use fit would make a constraint"
    if each.kind == Kind.SURVEY and each.indicator != "size" and not has_precision(each):
        return "has no sample size or interval, which --use fit would assume"
    return ""


def _places(site: str) -> frozenset[str]:
    """`Dakar, Mbour` is two. The whole country is none."""
    return frozenset(filter(None, (" ".join(plain_words(place)) for place in re.split("[,/]", site))))


def _share_a_place(ours: frozenset[str], theirs: frozenset[str]) -> bool:
    return not ours or not theirs or bool(ours & theirs)


def _without_overlap(survey: list[Observation]) -> list[Observation]:
    """Of areas that cover as much of ages 15-49, the widest comes first, as the survey's own weights made its total."""
    by_places: dict[frozenset[str], list[Observation]] = defaultdict(list)
    for each in survey:
        by_places[_places(each.site)].append(each)
    best = {places: _best_set(figures) for places, figures in by_places.items()}

    def rank(places: frozenset[str]) -> tuple[object, ...]:
        return -_years_covered(best[places], AGED_15_TO_49), bool(places), -len(places), sorted(places)

    taken: list[frozenset[str]] = []
    for places in sorted(best, key=rank):
        if not any(_share_a_place(places, others) for others in taken):
            taken.append(places)
    return [each for places in taken for each in best[places]]


def _best_set(figures: list[Observation]) -> list[Observation]:
    """The set that covers most adults, and then has the most detail.

    Bands are taken from the youngest up, keeping the best set for each pair of ages that women and men have reached.
    """
    best: dict[tuple[int, ...], list[Observation]] = {(-1, -1): []}
    for each in sorted(figures, key=lambda each: (each.people.span, each.people.sex, each.source, repr(each.amount))):
        first, last = each.people.span
        has_sex = [each.people.sex in ("", sex) for sex in SEXES]
        for reached, chosen in list(best.items()):
            if all(age < first for age, has in zip(reached, has_sex, strict=True) if has):
                after = tuple(last if has else age for age, has in zip(reached, has_sex, strict=True))
                best[after] = max(best.get(after, []), [*chosen, each], key=_merit)
    return max(best.values(), key=_merit)


def _years_covered(figures: list[Observation], ages: AgeBand) -> int:
    """Years of age, counted for each sex."""
    covered = 0
    for each in figures:
        first, last = max(each.people.span.first, ages.first), min(each.people.span.last, ages.last)
        covered += (1 if each.people.sex else 2) * max(last + 1 - first, 0)
    return covered


def _merit(figures: list[Observation]) -> tuple[float, ...]:
    mixed_with_children = sum(each.people.span.first < ADULTS.first <= each.people.span.last for each in figures)
    tested = sum(each.sample_size or 0 for each in figures)
    return _years_covered(figures, ADULTS), -mixed_with_children, len(figures), tested


@dataclass(frozen=True)
class _Row:
    people: Subpopulation
    year: float
    places: frozenset[str]
    programmes: frozenset[str]

    @classmethod
    def of(cls, people: Subpopulation, row: Observation | Target) -> _Row:
        places = _places("" if row.site.startswith(UNNAMED_PLACE) else row.site)  # which may be any
        return cls(people, row.year, places, frozenset(PROGRAMMES.findall(row.source)))

    def may_be_survey_of(self, other: _Row) -> bool:
        are_distinct = self.programmes and other.programmes and not self.programmes & other.programmes
        return (
            abs(self.year - other.year) < SAME_SURVEY_YEARS
            and self.people.overlaps(other.people)
            and _share_a_place(self.places, other.places)
            and not are_distinct
        )


class Fitted:
    """What the study and the earlier files fit. Two sources seldom name a survey alike, so it is known by its date."""

    def __init__(self, targets: Iterable[Target] = ()) -> None:
        self._rows: dict[tuple[object, ...], list[_Row]] = defaultdict(list)
        for target in targets:
            if target.use == "fit" and target.likelihood != "none":
                key = target.indicator, bool(target.versus), MODELLED in target.source, target.error_group
                self._rows[key].append(_Row.of(Subpopulation.labelled(target.population), target))

    def admit(self, found: list[Observation]) -> list[Observation]:
        """One file's figures, of which any that may repeat a fitted survey now validate."""
        admitted = [
            replace(each, not_fitted_because=PERHAPS_SHARED) if self._may_repeat(each) else each for each in found
        ]
        for each in admitted:
            if not each.not_fitted_because:
                self._rows[self._key(each)].append(_Row.of(each.people, each))
        return admitted

    def _may_repeat(self, each: Observation) -> bool:
        if each.not_fitted_because:
            return False
        return any(map(_Row.of(each.people, each).may_be_survey_of, self._rows[self._key(each)]))

    @staticmethod
    def _key(each: Observation) -> tuple[object, ...]:
        return each.indicator, bool(each.versus), each.kind == Kind.MODEL, each.error_group
