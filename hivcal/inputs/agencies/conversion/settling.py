"""From figures as they are written to plain proportions, rates and counts, with the user's options applied."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal

from hivcal.errors import HivcalError
from hivcal.inputs.agencies.observations import Amount, Observation
from hivcal.inputs.agencies.reading import Reading
from hivcal.inputs.agencies.vocabulary.people import Subpopulation
from hivcal.inputs.agencies.vocabulary.subjects import Topic
from hivcal.inputs.readers.units import PERCENT, Unit

FEWEST_DIGITS = 2  # that any source rounds to


def settle(reading: Reading) -> None:
    """Where a file has one indicator or population, an option overrules it. Where it has several, the option picks."""
    found = _with_indicator(reading.observations, reading)
    found = _with_people(found, reading)
    found = _with_rounding(_with_unit(found, reading))
    if len(found) < len(reading.observations):  # an option has picked some figures, and only those are wanted
        for given in reading.inputs:
            reading.left_out.count("not the --indicator or the --population", given.table)
        reading.inputs = []
    reading.observations = []
    for each in found:
        with reading.naming_mistakes():
            reading.observations.append(_in_plain_units(each))


def _listed(names: Iterable[object]) -> str:
    return ", ".join(sorted(set(map(str, names))))


def _with_indicator(found: list[Observation], reading: Reading) -> list[Observation]:
    wanted, present = reading.request.indicator, {each.indicator for each in found}
    if not wanted:
        if "" in present:
            problem = f"neither this {reading.layout} file nor its name says which of hivcal's indicators it holds"
            fix = "Give --indicator, such as prevalence, incidence, on_art or number_with_hiv."
            raise HivcalError(problem, fix=fix, file=reading.file.path)
        return found
    if len(present) > 1:
        if wanted not in present:
            problem = f"has several indicators ({_listed(present)}), and {wanted} isn't one"
            raise HivcalError(problem, fix="Give one of those as --indicator, or none.", file=reading.file.path)
        for each in found:
            if each.indicator != wanted:
                reading.left_out.count("not the --indicator", each.indicator)
        return [each for each in found if each.indicator == wanted]
    if present - {wanted}:
        reading.warn(f"holds {_listed(present)}, which is taken as {wanted} because of --indicator")
        units = [Topic(each.indicator, unit=each.unit).as_indicator(wanted).unit for each in found]
        return [replace(each, indicator=wanted, unit=unit) for each, unit in zip(found, units, strict=True)]
    return found


def _with_people(found: list[Observation], reading: Reading) -> list[Observation]:
    wanted, present = reading.request.people, {each.people for each in found}
    if wanted is None:
        if not all(each.is_about_known_people for each in found):
            problem = f"neither this {reading.layout} file nor its name says which ages it covers"
            fix = "Give --population, such as 15-49, 15+, 'women 15+' or all_ages, as you chose for the download."
            raise HivcalError(problem, fix=fix, file=reading.file.path)
        return found
    if len(present) > 1:
        if not any(_is_among(people, wanted) for people in present):
            problem = f"has several populations ({_listed(present)}), and {wanted} isn't one"
            raise HivcalError(problem, fix="Give one of those as --population, or none.", file=reading.file.path)
        for each in found:
            if not _is_among(each.people, wanted):
                reading.left_out.count("not the --population", str(each.people))
        return [each for each in found if _is_among(each.people, wanted)]
    if present - {wanted} and all(each.is_about_known_people for each in found):
        reading.warn(f"is of {_listed(present)}, which is taken as {wanted} because of --population")
        return [replace(each, people=wanted, source=f"{each.source}; given for {each.people}") for each in found]
    return [replace(each, people=wanted) for each in found]


def _is_among(people: Subpopulation, wanted: Subpopulation) -> bool:
    """`women` picks women of any ages."""
    return wanted.sex in ("", people.sex) and wanted.ages in (None, people.ages) and wanted.group == people.group


def _with_unit(found: list[Observation], reading: Reading) -> list[Observation]:
    """`%` and `per 1000` can't be the unit of a head count, nor `thousands` that of a share."""
    unit = reading.request.unit
    if unit is not None:
        suited = [each for each in found if _suits(unit, each)]
        stated = {each.unit.power: each.unit.name for each in suited if each.unit}
        if len(stated) > 1:
            problem = f"has figures in several units ({_listed(stated.values())})"
            raise HivcalError(problem, fix="Leave out --unit, or pick an --indicator.", file=reading.file.path)
        if set(stated) - {unit.power}:
            reading.warn(f"is in {_listed(stated.values())}, which is taken as {unit.name} because of --unit")
        found = [replace(each, unit=unit) if _suits(unit, each) else each for each in found]
    if unclear := [each for each in found if each.unit is None]:
        values = [value for each in unclear for value in each.amount.numbers.values() if math.isfinite(value)]
        problem = (
            f"doesn't give the unit of its {unclear[0].indicator}, which runs from {min(values):g} to {max(values):g}"
        )
        fix = "Give --unit, such as %, 'per 1000' or proportion."
        raise HivcalError(problem, fix=fix, file=reading.file.path)
    return found


def _suits(unit: Unit, each: Observation) -> bool:
    if each.amount.has_percent_sign:
        return False
    return each.is_head_count == (unit.power > 0 or unit.name in ("number", "count", "people"))


def _with_rounding(found: list[Observation]) -> list[Observation]:
    """A source keeps so many decimals, or so many significant digits, and the most that it shows tell how many.

    They are counted over a series, and from the values, since a spreadsheet saves 1.60 as 1.6.
    """
    series: dict[tuple[object, ...], list[Observation]] = defaultdict(list)
    for each in found:
        series[each.indicator, each.survey, each.unit].append(each)
    rounded = []
    for members in series.values():
        ends = [(each.amount.estimate, each.amount.low, each.amount.high) for each in members]
        shown = [_digits(value) for three in ends for value in three if value and math.isfinite(value)]
        most_digits = max([FEWEST_DIGITS, *(len(value.as_tuple().digits) for value in shown)])
        last_place = min([_coarsest_place(members[0]), *(int(value.as_tuple().exponent) for value in shown)])
        for each in members:
            place = last_place
            if each.amount.estimate:
                place = max(place, _digits(each.amount.estimate).adjusted() - most_digits + 1)
            rounded.append(replace(each, rounding=10.0**place))
    return rounded


def _digits(value: float) -> Decimal:
    return Decimal(f"{value:.9g}").normalize()


def _coarsest_place(each: Observation) -> int:
    """No share is rounded more coarsely than to a whole per cent."""
    is_proportion = each.unit is not None and each.unit.power == 0 and not each.is_head_count
    return PERCENT.power if is_proportion else 0


def _in_plain_units(each: Observation) -> Observation:
    assert each.unit is not None
    amount = each.amount.scaled(each.unit)
    if amount.high == math.inf:
        amount = replace(amount, high=1.0) if each.is_share else replace(amount, low=None, high=None)
    if (amount.low is None) != (amount.high is None):
        amount = replace(amount, low=None, high=None)
    if problem := _contradiction(each, amount):
        what = f"{each.label}, {math.ceil(each.year) - 1}" + (f", {each.site}" if each.site else "")
        raise HivcalError(f"{problem} ({what})", file=each.file, row=each.row)
    if amount.estimate is not None and amount.low is not None and amount.high is not None:
        # Rounding can put an end just past the estimate, and so many standard errors either way can pass 0 or 1.
        low, high = min(amount.low, amount.estimate), max(amount.high, amount.estimate)
        amount = replace(amount, low=max(low, 0), high=min(high, 1) if each.is_share else high)
    return replace(each, amount=amount, rounding=each.unit.plain(each.rounding))


def _contradiction(each: Observation, plain: Amount) -> str:
    written = each.amount
    if each.is_head_count and written.has_percent_sign:
        return "a number of people is given in per cent"
    for name in "estimate", "at_least", "at_most":
        if plain.numbers.get(name, 0) < 0:
            return f"{written.numbers[name]:g} is negative"
        if (each.is_share or each.indicator == "incidence") and plain.numbers.get(name, 0) > 1:
            return f"{written.numbers[name]:g} is more than everyone, unless the unit is wrong"
    if written.estimate is None or written.low is None or written.high is None:
        return ""
    slack = each.rounding * 0.51  # as in 1 000 000 [900 000 - 990 000], which rounding explains
    if not written.low - slack <= written.estimate <= written.high + slack:
        return f"the estimate {written.estimate:g} is outside its interval, {written.low:g} to {written.high:g}"
    return ""
