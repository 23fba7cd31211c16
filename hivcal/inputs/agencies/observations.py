"""One figure from an agency's file, with what is known of its uncertainty and its origin."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import Any

from hivcal.inputs.agencies.vocabulary.people import Subpopulation
from hivcal.inputs.agencies.vocabulary.subjects import COUNTS, SHARES
from hivcal.inputs.readers.units import Unit

NUMBERS = ("estimate", "low", "high", "at_least", "at_most", "standard_error")
SHARED = "shares its people with figures that are fitted"
PROJECTED = "a projection beyond the file's data"
CLINICS = "antenatal clinics"  # their error group
UNNAMED_PLACE = "unnamed place"
ROUTINE = "routine"  # the site of all clinics' routine testing, so that it has an offset from the model


class Kind(Enum):
    SURVEY = "survey"  # from a sample of people
    PROGRAMME = "programme"  # from routine records
    DEMOGRAPHY = "demography"  # a country's population, which is modelled too, but is known well enough to fit
    MODEL = "model"  # another model's output, which isn't data

    @property
    def data_kind(self) -> str:
        return Kind.MODEL.value if self == Kind.DEMOGRAPHY else self.value


@dataclass(frozen=True)
class Amount:
    """An estimate, or else a bound. `low` and `high` are a 95% interval."""

    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    standard_error: float | None = None
    has_percent_sign: bool = False  # which settles its unit, whatever the heading says

    @property
    def numbers(self) -> dict[str, float]:
        return {name: value for name in NUMBERS if (value := getattr(self, name)) is not None}

    def scaled(self, unit: Unit) -> Amount:
        plain: dict[str, Any] = {name: unit.plain(value) for name, value in self.numbers.items()}
        return Amount(**plain)


@dataclass(frozen=True, kw_only=True)
class Observation:
    """A layout gives the amount as it is written, and leaves empty what the file doesn't say."""

    indicator: str
    people: Subpopulation
    year: float
    amount: Amount
    unit: Unit | None
    kind: Kind
    source: str
    is_about_known_people: bool = True
    versus: Subpopulation | None = None
    tested: float | None = None
    effective_size: float | None = None
    rounding: float = 0.0  # the step of the last digit that the source keeps
    site: str = ""  # a place within the country, or the area, that is studied
    error_group: str = ""
    survey: str = ""  # figures of one survey may share respondents
    is_survey_known: bool = False  # whether `survey` tells it from every other in the file, whatever their dates
    weight: float | None = None  # how many people it stands for, beside the survey's other bands of age
    is_minor: bool = False  # among the thousands of figures that another model gives
    not_fitted_because: str = ""
    file: str = ""
    row: int | None = None

    @property
    def is_share(self) -> bool:
        return self.indicator in SHARES or self.versus is not None

    @property
    def is_head_count(self) -> bool:
        return self.indicator in COUNTS and self.versus is None

    @property
    def sample_size(self) -> float | None:
        return self.effective_size or self.tested

    @property
    def label(self) -> str:
        return f"{self.indicator}, {self.people}" + (f" / {self.versus}" if self.versus else "")


@dataclass(frozen=True)
class ModelInput:
    """A figure that the national model follows, and isn't fitted to. It is in plain units."""

    table: str  # population, fertility, art or services
    name: str  # the column of art.csv that it fills, or a service
    people: Subpopulation | None
    year: float
    value: float
    source: str
