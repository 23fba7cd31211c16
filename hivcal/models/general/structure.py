"""The groups and partnerships that a study gives the general model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from math import inf

from hivcal.engine import Model, Parameter

Amount = float | str  # a number, or the name of a parameter
SEXES = ("women", "men")
ACTS = ("vaginal", "anal", "injection")
KEY_POPULATIONS = "key_populations"
FIRST_AGE = 15
OPEN_BAND_WIDTH = 20  # years, for placing the middle of a band such as 50+


@dataclass(frozen=True, order=True)
class Ages:
    """From one birthday up to, but not including, another."""

    start: int
    end: float = inf

    @property
    def label(self) -> str:
        return f"{self.start}+" if self.end == inf else f"{self.start}-{self.end - 1:.0f}"

    @property
    def width(self) -> float:
        return OPEN_BAND_WIDTH if self.end == inf else self.end - self.start

    @property
    def middle(self) -> float:
        return self.start + self.width / 2

    def __contains__(self, other: Ages) -> bool:
        return self.start <= other.start and other.end <= self.end


@dataclass(frozen=True)
class Group:
    name: str
    sex: str
    bands: tuple[Ages, ...]  # as the study lists them. The model's own may be finer
    share: Amount | None  # of its sex, at each of its ages. None for the group that has the rest
    turnover: Amount = 0.0
    care: Amount = 1.0
    is_key: bool = False
    labels: tuple[str, ...] = ()
    recruited_from: str = ""  # the group that it exchanges people with, if not the rest of its sex
    recruits_with_hiv: Amount = 1.0  # how many times as likely someone with HIV is to join it
    youngest: int = 0  # the age at which it starts, if that is inside its first band

    @property
    def ages(self) -> Ages:
        return Ages(self.bands[0].start, self.bands[-1].end)

    @property
    def has_entrants(self) -> bool:
        """Whether people join it as they turn 15."""
        return max(self.youngest, self.ages.start) == FIRST_AGE

    def part_of(self, band: Ages) -> float:
        """The share of a band's years of age that it has."""
        if band not in self.ages:
            return 0.0
        return 1.0 if self.youngest <= band.start else (band.end - self.youngest) / band.width

    @property
    def all_labels(self) -> tuple[str, ...]:
        """Those that it may share with other groups."""
        return (self.sex, *self.labels, KEY_POPULATIONS) if self.is_key else (self.sex, *self.labels)


@dataclass(frozen=True)
class Partnership:
    """People in `population` form partnerships at their own rate, and those in `partner` share them out."""

    name: str
    population: tuple[str, ...]
    partner: tuple[str, ...]
    act: str
    partners: Amount
    acts: Amount
    trend: Amount = 1.0
    condom_use: Amount = 0.0
    age_gap: Amount | None = None  # None if ages mix at random


@dataclass(frozen=True)
class Structure:
    groups: tuple[Group, ...]
    partnerships: tuple[Partnership, ...]

    @cached_property
    def by_name(self) -> dict[str, Group]:
        return {group.name: group for group in self.groups}

    @cached_property
    def bands(self) -> list[Ages]:
        """Cut at every age that any group names."""
        cuts = sorted({age for group in self.groups for band in group.bands for age in (band.start, band.end)})
        return [Ages(int(start), end) for start, end in pairwise(cuts)]

    @property
    def age_labels(self) -> dict[str, list[str]]:
        """Each run of several bands, such as 15-49."""
        pairs = combinations_with_replacement(self.bands, 2)
        runs = [Ages(first.start, last.end) for first, last in pairs if first != last]
        return {run.label: [band.label for band in self.bands if band in run] for run in runs}

    @property
    def group_labels(self) -> dict[str, list[str]]:
        labels = dict.fromkeys(label for group in self.groups for label in group.all_labels)
        return {label: [group.name for group in self.groups if label in group.all_labels] for label in labels}

    @property
    def risk_groups(self) -> list[Group]:
        """Those with a share of their own."""
        return [group for group in self.groups if group.share is not None]

    def rest_of(self, sex: str) -> Group:
        return next(group for group in self.groups if group.sex == sex and group.share is None)

    def source_of(self, group: Group) -> Group:
        return self.by_name[group.recruited_from] if group.recruited_from else self.rest_of(group.sex)


@dataclass(frozen=True)
class Family:
    """A model that is built from a study's groups and partnerships."""

    build: Callable[[Structure], Model]
    always: Sequence[Parameter]  # its parameters, other than those that the tables name
    reserved_labels: Sequence[str]  # which no group may have
    bands: Sequence[Ages] = ()  # if its age bands aren't the study's to choose
