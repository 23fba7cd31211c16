"""Options that come as text from a shell, or as numbers from Python."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction

from hivcal.errors import HivcalError
from hivcal.inputs import limits

NumberOrText = str | float  # as given in Python, or typed in a shell
Years = str | float | Iterable[float]


def whole_number(name: str, given: str | float, low: int, high: int) -> int:
    """`20e6` and `20_000_000` are whole numbers too."""
    number = number_or_nan(given)
    if not (low <= number <= high and number.is_integer()):
        raise HivcalError(f"{name} is {given!r}", fix=f"It must be a whole number from {low} to {high:,}.")
    return int(number)


def year_of(name: str, given: str | float) -> float:
    year = number_or_nan(given)
    if not limits.FIRST_YEAR <= year <= limits.LAST_YEAR:
        raise HivcalError(f"{name} is {given!r}", fix="Give a year, such as 2015 or 2015.5.")
    return year


def step_length(given: str | float) -> float:
    """In years. It may be a fraction, such as `1/8`."""
    top, _, bottom = str(given).partition("/")
    step = number_or_nan(top) / (number_or_nan(bottom or 1) or math.nan)
    if not limits.SHORTEST_STEP <= step <= limits.LONGEST_STEP:
        fix = f"Give years from {Fraction(limits.SHORTEST_STEP)} to {limits.LONGEST_STEP:g}, such as 0.125 or 1/8."
        raise HivcalError(f"the step is {given!r}", fix=fix)
    return step


def seconds(name: str, given: str | float) -> float:
    """Seconds, or with a unit: `90s`, `10m` or `2h`."""
    text = str(given).strip().lower()
    unit = {"s": 1, "m": 60, "h": 3600}.get(text[-1:])
    duration = number_or_nan(text[:-1]) * unit if unit else number_or_nan(text)
    if not duration > 0:
        raise HivcalError(f"{name} is {given!r}", fix="Give a positive number of seconds, or a time such as 10m or 2h.")
    return duration


def output_years(given: Years | None, first: float, last: float) -> list[float]:
    """`1990,2000.5`, `1980:2030` or `1980:2030:5`, ends included. The default is every whole year of the run."""
    if given is None:
        return [float(year) for year in range(math.ceil(first), math.floor(last) + 1)]
    parts = given.split(",") if isinstance(given, str) else as_list(given)
    years = sorted({year for part in parts for year in year_range(str(part))})
    if not years or len(years) > limits.OUTPUT_YEARS:
        raise HivcalError(f"{len(years):,} years are asked for", fix=f"Give from 1 to {limits.OUTPUT_YEARS:,}.")
    if years[0] < first or years[-1] > last:
        problem = f"the year {years[0] if years[0] < first else years[-1]:g} is outside the run"
        raise HivcalError(problem, fix=f"Give years from {first:g} to {last:g}, or raise the study's end_year.")
    return years


def year_range(text: str) -> list[float]:
    numbers = [number_or_nan(part) for part in text.split(":")]
    first = numbers[0]
    last = numbers[1] if len(numbers) > 1 else first
    gap = numbers[2] if len(numbers) > 2 else 1.0
    if len(numbers) > 3 or not (gap > 0 and 0 <= (last - first) / gap <= limits.OUTPUT_YEARS):
        raise HivcalError(f"{text!r} is not a year or a range of years", fix="Write 1990,2000.5 or 1980:2030.")
    return [round(first + gap * i, 9) for i in range(math.floor((last - first) / gap + 1e-9) + 1)]


def as_list(given: object) -> list[object]:
    """An option that may be left out, or be one thing, or several."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def number_or_nan(given: str | float) -> float:
    """NaN, which fails every test of range, if it isn't a finite number."""
    try:
        number = float(given)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def shard_of(given: str) -> tuple[int, int]:
    """`3/16` is the third of sixteen."""
    part, _, parts = str(given).partition("/")
    if not (part.isdecimal() and parts.isdecimal() and len(given) < 20 and 1 <= int(part) <= int(parts)):
        raise HivcalError(f"--shard is {given!r}", fix="Write it like 3/16. Shards count from 1.")
    return int(part), int(parts)
