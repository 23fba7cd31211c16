"""What the user asked for, and what one file has yielded so far."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from hivcal.errors import HivcalError
from hivcal.inputs.agencies.observations import Amount, Kind, ModelInput, Observation
from hivcal.inputs.agencies.vocabulary.countries import country_code, plain_words
from hivcal.inputs.agencies.vocabulary.people import PREGNANT_WOMEN, Subpopulation
from hivcal.inputs.agencies.vocabulary.subjects import Topic
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.tables import InputTable, Row
from hivcal.inputs.readers.units import PERCENT, Unit

OTHER_COUNTRY = "of another country or region"
NO_INDICATOR = "not one of hivcal's indicators"
NO_FIGURE = "the file has no figure"
NO_LABEL = "of people whom hivcal has no label for"
GIVEN_TWICE = "given twice"
MISTAKEN = "a mistake in the file"


@dataclass(frozen=True)
class ImportRequest:
    country: str = ""  # an ISO code, or a region's name
    area: str = ""
    indicator: str = ""
    people: Subpopulation | None = None
    unit: Unit | None = None


@dataclass
class ReasonCounts:
    """Counts of figures by reason, and within a reason by what they were."""

    counts: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))

    def count(self, reason: str, what: str = "", figures: int = 1) -> None:
        if figures:
            self.counts[reason][what] += figures


@dataclass
class Reading:
    file: File
    request: ImportRequest
    layout: str = ""
    observations: list[Observation] = field(default_factory=list)
    inputs: list[ModelInput] = field(default_factory=list)
    left_out: ReasonCounts = field(default_factory=ReasonCounts)
    warnings: list[str] = field(default_factory=list)
    tables: list[InputTable] = field(default_factory=list)  # whose reader may have doubts of its own
    countries: list[str] = field(default_factory=list)  # every one in the file, by code
    has_country: bool = False  # whether any row is of the one that is wanted
    areas: set[str] = field(default_factory=set)  # every one within that country
    has_area: bool = False
    only_area: str = ""  # where the whole file is of one part of a country

    def wants_country(self, *names: str) -> bool:
        """`names` are a row's code and name. With no country asked for, the first that is seen is taken."""
        code = next(filter(None, map(country_code, names)), None)
        if code and code not in self.countries:
            self.countries.append(code)
        if not self.request.country:
            is_wanted = code is not None and code == self.countries[0]
        elif code:
            is_wanted = code == self.request.country
        else:
            is_wanted = plain_words(self.request.country) in map(plain_words, names)
        self.has_country |= is_wanted
        return is_wanted

    def site_in(self, area: str, *, is_a_site: bool = False, code: str = "") -> str | None:
        """A row's site, or None if it is left out. An empty `area` is the whole country.

        `is_a_site` says that a figure from this place tells of the whole country, as a city's survey of FSW does.
        """
        if area:
            self.areas.add(area)
        if self.request.area:
            if plain_words(self.request.area) in (plain_words(area), plain_words(code)):
                self.has_area = True
                return ""
            self.left_out.count("of another area", area or "the whole country")
            return None
        if area and not is_a_site:
            self.left_out.count("of one area, which --area would pick", area)
            return None
        return area

    def add(
        self,
        subject: Topic,
        year: float,
        amount: Amount | None,
        kind: Kind,
        source: str,
        row: Row | None = None,
        **details: Any,
    ) -> None:
        """`details` are further fields of the observation."""
        if amount is None:
            self.left_out.count(NO_FIGURE)
            return
        details.setdefault("survey", source)
        self.observations.append(
            Observation(
                indicator=subject.indicator,
                people=subject.people or Subpopulation(),
                is_about_known_people=subject.people is not None,
                unit=PERCENT if amount.has_percent_sign else subject.unit,
                year=year,
                amount=amount,
                kind=kind,
                source=source,
                file=row.table.place if row else self.file.path,
                row=row.index if row else None,
                **details,
            )
        )

    def warn(self, problem: str) -> None:
        self.warnings.append(str(HivcalError(problem, file=self.file.path)))

    @contextmanager
    def naming_mistakes(self) -> Iterator[None]:
        """A mistake in one figure leaves that figure out, with a warning: the user can't correct an agency's file."""
        try:
            yield
        except HivcalError as error:
            self.left_out.count(MISTAKEN)
            self.warnings.append(
                f"{HivcalError(error.problem).at(error.file, error.row, error.column)} It is left out."
            )


def kind_in_estimates(subject: Topic) -> Kind:
    """Tables of estimates also pass on what countries reported: numbers on ART, and surveys of key populations."""
    if subject.people and subject.people.group not in ("", PREGNANT_WOMEN.group):
        return Kind.SURVEY
    return {"size": Kind.DEMOGRAPHY, "number_on_art": Kind.PROGRAMME}.get(subject.indicator, Kind.MODEL)


def date_in_estimates(subject: Topic, middle_of_year: float) -> float:
    """Countries report the number on ART at 31 December."""
    return middle_of_year + 0.5 if kind_in_estimates(subject) == Kind.PROGRAMME else middle_of_year
