"""Units as tables write them: `%`, `per 1000`, `per 100,000 person-years`, `thousands`."""

from __future__ import annotations

import re
from dataclasses import dataclass
from decimal import Decimal

from hivcal.errors import HivcalError

USUAL_UNITS = ("%", "per 1000", "per 100000", "thousands")
POWERS = {"hundred": 2, "thousand": 3, "hundred thousand": 5, "million": 6}
PER = re.compile(
    r"(?:\bper|\bpour|\bpor|/) ?(?:(1(?:[., ]?0)+)(k?)(?![0-9])|(hundred thousand|hundred|thousand|million))"
)
PERCENT_WORDS = re.compile(r"%|\b(?:per ?cent(?:age)?s?|pct|pour ?cent(?:age)?|porcentaje|por ciento)\b")
THOUSANDS = re.compile(r"\b(?:thousands?|milliers|miles)\b|^(?:in |x ?|')?1?,?000'?s?$|^k$")
MILLIONS = re.compile(r"\bmillions?\b")
SHORTER_THAN_A_YEAR = re.compile(r"(?:\bper|\ba|/) ?(?:[0-9][0-9., ]*)?(?:person.)?(?:month|week|day|quarter)")
PLAIN = re.compile(
    r"\b(?:proportions?|fraction|share|probability|ratio|rate|numbers?|count|people|persons?|individuals|adults|women"
    r"|men|cases|infections|deaths|tests|years?|py|annum|none"
    r"|prop|absolute|headcount|capita|decimal|dimensionless)\b|^(?:1|n|0 ?(?:-|to) ?1)$"
)


@dataclass(frozen=True)
class Unit:
    """What a figure in this unit is multiplied by, as a power of ten."""

    name: str
    power: int

    def plain(self, figure: float) -> float:
        """In decimals, so that 8.7% is the very number that 0.087 is."""
        return float(Decimal(repr(float(figure))).scaleb(self.power))


@dataclass(frozen=True)
class OwnUnit:
    """What a column always holds. A unit in its header may scale the figures, but can't make them something else."""

    meaning: str
    pattern: str  # of the ways to write it, in lower case

    def parse(self, text: str) -> Unit:
        words = " ".join(text.replace("_", " ").split())
        if not re.fullmatch(self.pattern, words):
            fix = "Convert its figures if need be, and take the unit out of its header."
            raise HivcalError(f"this column holds {self.meaning}, but its header says {words!r}", fix=fix)
        is_scaled = any(scale.search(words) for scale in (PER, PERCENT_WORDS, THOUSANDS, MILLIONS))
        return parse_unit(words) if is_scaled else NO_UNIT


_PER_CENT, _A_YEAR = r"%|pct|per ?cent(age)?", r"(per|a|each|/) ?(person )?(year|yr|annum|py)"
SHARE = OwnUnit(
    "a share", rf"({_PER_CENT}|share|prop(ortion)?|fraction|probability|decimal|0 (to )?1|per 1[0, ]+)( of .*)?"
)
RATIO = OwnUnit("a ratio", rf"{_PER_CENT}|(rate )?ratio|multipl(e|ier)|factor|relative.*|rr|dimensionless|none")
YEARS = OwnUnit("years", r"(in )?(years?|yrs?|ans|a[ñn]os)")
YEARLY = OwnUnit(
    "a rate a year",
    rf"{_PER_CENT}|(annual |yearly )?rate|annual|yearly|(?!.*years)(.* |1|%)?{_A_YEAR}|per 1[0, ]+( person years| py)?",
)
PEOPLE = OwnUnit(
    "a number of people", r"(in )?(numbers?( of people)?|n|count|people|persons|thousands|millions|'?000'?s?)"
)
NO_UNIT, PERCENT = Unit("", 0), Unit("%", -2)


def parse_unit(text: str) -> Unit:
    words = " ".join(text.lower().replace("_", " ").replace("‰", "per 1000").split())
    if not words:
        return NO_UNIT
    if SHORTER_THAN_A_YEAR.search(words):
        raise HivcalError(
            f"the unit {text!r} isn't by the year", fix="Convert the figures to years, or to rates a year."
        )
    if per := PER.search(words):
        power = POWERS[per[3]] if per[3] else per[1].count("0") + (3 if per[2] else 0)
        return Unit("%" if power == 2 else f"per {10**power}", -power)
    if PERCENT_WORDS.search(words):
        return PERCENT
    is_per_something_else = re.search(r"(?:per|/) ?[0-9]|hundred|billion|\btens?\b", words)
    if not is_per_something_else:
        if THOUSANDS.search(words):
            return Unit("thousands", 3)
        if MILLIONS.search(words):
            return Unit("millions", 6)
        if PLAIN.search(words) and "00" not in words:
            return Unit(words, 0)
    fix = f"Write {', '.join(USUAL_UNITS)}, or leave it empty for a plain proportion, rate or count."
    raise HivcalError(f"unknown unit {text!r}", fix=fix)
