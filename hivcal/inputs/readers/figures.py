"""Figures as reports print them: `<0.1`, `>95%`, `1.2 million`, `0.4% [0.3% - 0.5%]`."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

from hivcal.errors import HivcalError
from hivcal.inputs.readers.numbers import NUMBER, NumberStyle, tidy_number
from hivcal.inputs.readers.units import NO_UNIT, PERCENT, Unit

MISSING = {"", "na", "n/a", "nan", "null", "<na>", "-", "–", "—"}
NO_FIGURE = {*MISSING, ".", "..", "...", "…", "--", "n.a.", "n.d.", "nd", "nr", "no data", "not available", "missing"}
THOUSANDS, MILLIONS = Unit("thousands", 3), Unit("millions", 6)
SUFFIXES = {"%": PERCENT, "‰": Unit("per 1000", -3), "k": THOUSANDS, "thousand": THOUSANDS}
SUFFIXES |= dict.fromkeys(("m", "million", "millions"), MILLIONS)
SUFFIX = "|".join(SUFFIXES)
SINGLE = re.compile(rf"(<=?|>=?|≤|≥)? ?(.*?) ?({SUFFIX})?")
BRACKETED = re.compile(rf"([^\[(]*?) ?[\[(] ?(?:(?:95 ?% ?)?(?:ci|ui|cri|ic)[:,= ]*)?([^])]*?) ?[])] ?({SUFFIX})?")
BETWEEN_ENDS = (r"(?<=[0-9%‰kmnds]) ?- ?", r" to | ?; ?|, ", ",")  # the first that gives two ends
CURRENCY = re.compile(r"[$€£]|\b(?:usd|eur|gbp)\b")
LONGEST = 200  # characters
USUAL_STYLE = NumberStyle()


@dataclass(frozen=True)
class Figure:
    """A `value`, or a bound that it is `below` or `above`. An interval alone has only `low` and `high`."""

    value: float | None = None
    below: float | None = None
    above: float | None = None
    low: Figure | None = None
    high: Figure | None = None
    rounding: float = 0.0  # half of the last digit written
    unit: Unit = NO_UNIT  # that it was written in. The numbers here are plain already

    @property
    def is_percent(self) -> bool:
        return self.unit == PERCENT

    @property
    def size(self) -> float:
        """The number that was written, be it a value or a bound."""
        return next((number for number in (self.value, self.below, self.above) if number is not None), math.nan)

    def in_unit(self, unit: Unit) -> Figure:
        """With each bare number taken to be in this unit."""
        if unit == NO_UNIT:
            return self
        low, high = (end and end.in_unit(unit) for end in (self.low, self.high))
        if self.unit != NO_UNIT:
            return replace(self, low=low, high=high)
        value, below, above = (None if n is None else unit.plain(n) for n in (self.value, self.below, self.above))
        return Figure(value, below, above, low, high, unit.plain(self.rounding), unit)


def parse_figure(text: str, style: NumberStyle = USUAL_STYLE) -> Figure | None:
    """None if the text says that there is no figure."""
    tidy = tidy_number(text).lower()
    if tidy in NO_FIGURE:
        return None
    centre, ends, suffix = _parts(tidy)
    if not all(NUMBER.fullmatch(_bare(part)) for part in [*ends, *filter(None, [centre])]) or not (centre or ends):
        raise HivcalError(f"{text!r} is not a number", fix=_how_to_write(tidy))
    figure = _single(centre, style) if centre else Figure()
    if not ends:
        return figure
    low, high = (_single(end, style) for end in ends)
    unit = SUFFIXES.get(suffix) or next((f.unit for f in (figure, high, low) if f.unit != NO_UNIT), NO_UNIT)
    if unit.power > 0:  # in 1.2 million [980 000 - 1.4 million], the 980 000 are no millions
        figure, low, high = _in_shared_unit([figure, low, high], unit)
    else:
        figure, low, high = (f.in_unit(unit) for f in (figure, low, high))
    return replace(figure, low=low, high=high)


def _in_shared_unit(figures: list[Figure], unit: Unit) -> list[Figure]:
    """A bare number takes the unit if that brings it nearer to one that has it, which is otherwise the smallest."""
    sizes = [figure.size for figure in figures if figure.unit != NO_UNIT and figure.size > 0]
    stated = min(sizes or [unit.plain(figure.size) for figure in figures if figure.size > 0] or [math.inf])
    halfway = stated / 10 ** (unit.power / 2)
    return [figure if figure.size >= halfway else figure.in_unit(unit) for figure in figures]


def numbers_in(text: str) -> list[str]:
    """The texts of a figure's numbers, from which a table's decimal mark is learned."""
    if NUMBER.fullmatch(text):
        return [text]
    centre, ends, _ = _parts(tidy_number(text).lower())
    return [_bare(part) for part in (centre, *ends)]


def _parts(text: str) -> tuple[str, list[str], str]:
    """The estimate, the interval's ends, and any unit after the brackets."""
    if len(text) > LONGEST:
        return "", [], ""
    bracketed = BRACKETED.fullmatch(text)
    for separator in BETWEEN_ENDS if bracketed else BETWEEN_ENDS[:-1]:
        ends = re.split(separator, bracketed[2] if bracketed else text)
        if len(ends) == 2 and (bracketed or not NUMBER.fullmatch(text)):
            return (bracketed[1], ends, bracketed[3] or "") if bracketed else ("", ends, "")
    return text, [], ""


def _sign_digits_suffix(text: str) -> tuple[str, str, str]:
    """A bound's sign, the number, and its unit."""
    match = SINGLE.fullmatch(text.strip())
    return (match[1] or "", match[2], match[3] or "") if match else ("", text, "")


def _bare(text: str) -> str:
    return _sign_digits_suffix(text)[1]


def _single(text: str, style: NumberStyle) -> Figure:
    sign, digits, suffix = _sign_digits_suffix(text)
    if digits.endswith("%"):
        raise HivcalError(f"{text!r} is not a number", fix=_how_to_write(text))
    if suffix == "%":
        digits += "%"
    number, rounding = style.parse(digits), style.rounding(digits)
    unit = PERCENT if suffix == "%" else NO_UNIT
    if sign.startswith(("<", "≤")):
        figure = Figure(below=number, rounding=rounding, unit=unit)
    elif sign:
        figure = Figure(above=number, rounding=rounding, unit=unit)
    else:
        figure = Figure(number, rounding=rounding, unit=unit)
    return figure.in_unit(SUFFIXES.get(suffix, NO_UNIT))


def _how_to_write(text: str) -> str:
    if text.startswith(("#", "=")):
        return "Mend the formula in the spreadsheet."
    if "±" in text or "+/-" in text or re.fullmatch(r"[0-9.,% ]+\([0-9.,% ]+\)", text):
        return "The second number could be a standard error or half an interval: give it a column of its own."
    if re.fullmatch(r"[0-9]+ ?/ ?[0-9]+", text):
        return "Work it out, or in a table of targets put the two counts under positives and n."
    if CURRENCY.search(text):
        return "Leave out the currency, and give every cost in the same one."
    return "Write one such as 0.084 or 8.4%."
