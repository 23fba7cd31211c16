"""Whom a figure is about: a sex, a group and a band of ages."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from hivcal.inputs.readers.numbers import DASHES

OLDEST = 100  # stands for "and over"
SEXES = ("women", "men")
SEX_OF_GROUP = {"fsw": "women", "pregnant_women": "women", "tgw": "women", "msm": "men"}


class AgeBand(NamedTuple):
    """Both ends are included."""

    first: int
    last: int

    @classmethod
    def between(cls, first: float, last: float) -> AgeBand:
        """Tables write "and over" as a last age of 99, 100 or 999."""
        return cls(int(first), OLDEST if last >= OLDEST - 1 else int(last))

    def overlaps(self, other: AgeBand) -> bool:
        return self.first <= other.last and other.first <= self.last

    def holds(self, other: AgeBand) -> bool:
        return self.first <= other.first and other.last <= self.last

    def __str__(self) -> str:
        if self.last < OLDEST:
            return f"{self.first}-{self.last}"
        return f"{self.first}+" if self.first else "all_ages"


ALL_AGES, CHILDREN = AgeBand(0, OLDEST), AgeBand(0, 14)
ADULTS, YOUNG, AGED_15_TO_49 = AgeBand(15, OLDEST), AgeBand(15, 24), AgeBand(15, 49)
FIVE_YEAR_BANDS = (*(AgeBand(first, first + 4) for first in range(0, 65, 5)), AgeBand(65, OLDEST))
FERTILE_BANDS = tuple(band for band in FIVE_YEAR_BANDS if band.overlaps(AGED_15_TO_49))


def parse_ages(text: str) -> AgeBand | None:
    """A cell such as `15-49`, `15 to 49 years`, `15+`, `Y015_049`, or `[15:20)`, which leaves out its end."""
    text = re.sub(r"\s|years?|yrs?|^'", "", text.lower().translate(DASHES))
    if text in ("all_ages", "allages"):
        return ALL_AGES
    if over := re.fullmatch(r"([0-9]{1,2}|100)(?:\+|plus|(?:and|or)(?:over|older))", text):
        return AgeBand(int(over[1]), OLDEST)
    band = re.fullmatch(r"[y\[]?([0-9]{1,3})(?:[-_:,]|to)([0-9]{1,3})([)\]]?)", text)
    if not band:
        return None
    first, last = int(band[1]), int(band[2])
    if band[3] == ")":
        last -= 1
    return AgeBand.between(first, last) if first <= last else None


@dataclass(frozen=True)
class Subpopulation:
    sex: str = ""  # empty for both
    group: str = ""  # such as fsw
    ages: AgeBand | None = None  # None if the source gives none, as is usual for a key population

    @classmethod
    def labelled(cls, labels: str) -> Subpopulation:
        """From hivcal's own labels."""
        sex, ages, others = "", None, []
        for label in labels.split():
            if label in SEXES and not sex:
                sex = label
            elif parse_ages(label) and not ages:
                ages = parse_ages(label)
            elif label != "all":
                others.append(label)
        return cls(sex, " ".join(others), ages)

    @property
    def span(self) -> AgeBand:
        return self.ages or ADULTS

    def overlaps(self, other: Subpopulation) -> bool:
        """Whether one survey's two figures would share respondents. Each group has a survey of its own."""
        share_a_sex = self.sex == other.sex or not self.sex or not other.sex
        return share_a_sex and self.group == other.group and self.span.overlaps(other.span)

    def __str__(self) -> str:
        return " ".join(str(part) for part in (self.sex, self.group, self.ages) if part) or "all"


PREGNANT_WOMEN = Subpopulation(group="pregnant_women")
CLINIC_ATTENDERS = Subpopulation(group="antenatal_clinics")  # at single clinics, which may overstate all pregnant women
