"""The surveys to which the Goals module was fitted, in its `.HV` file: prevalence at 15-49, in per cent."""

from __future__ import annotations

from collections import Counter

from hivcal.errors import HivcalError
from hivcal.inputs.agencies.observations import SHARED, UNNAMED_PLACE, Amount, Kind
from hivcal.inputs.agencies.reading import NO_INDICATOR, NO_LABEL, Reading
from hivcal.inputs.agencies.spectrum.blocks import Blocks
from hivcal.inputs.agencies.spectrum.surveys import SWITCHED_OFF
from hivcal.inputs.agencies.vocabulary.people import AGED_15_TO_49, Subpopulation
from hivcal.inputs.agencies.vocabulary.subjects import Topic
from hivcal.inputs.readers.units import PERCENT

SEXES = ("", "men", "women")
PEOPLE = {  # by Goals's codes for a risk group and a sex
    **{(0, code): Subpopulation(sex, ages=AGED_15_TO_49) for code, sex in enumerate(SEXES)},
    (4, 1): Subpopulation(group="clients"),
    (4, 2): Subpopulation(group="fsw"),
    **{(5, code): Subpopulation(sex, "pwid") for code, sex in enumerate(SEXES)},
    **{(6, code): Subpopulation(group="msm") for code in (0, 1)},
}
FIELDS = 8  # group, sex, year, estimate, low, high, number tested, and whether it is used
FIELDS_BEFORE = {"MV2": 0, "MV3": 1}  # the later version starts with a code for the indicator, 0 for prevalence


def read(goals: Blocks, reading: Reading, source: str) -> None:
    block = goals.get("FitData")
    if block is None:
        return
    if block.version not in FIELDS_BEFORE:
        reading.left_out.count("in a block whose layout hivcal doesn't know", block.tag, len(block.filled_rows))
        return
    before, places = FIELDS_BEFORE[block.version], Counter[Subpopulation]()
    in_epp = {(each.people.group, each.year) for each in reading.observations if each.kind == Kind.SURVEY}
    for cells in block.filled_rows:
        with reading.naming_mistakes():
            try:
                numbers = [float(cell) for cell in cells[1 : 1 + before + FIELDS]]
                group, sex, year, estimate, low, high, tested, is_used = numbers[before:]
            except ValueError:
                raise block.error(f"has a row that isn't {FIELDS} numbers") from None
            people = PEOPLE.get((int(group), int(sex)))
            if any(numbers[:before]):
                reading.left_out.count(NO_INDICATOR, "Goals's data other than prevalence")
            elif people is None:
                reading.left_out.count(NO_LABEL, f"Goals's risk group {group:g}")
            elif not is_used:
                reading.left_out.count(SWITCHED_OFF)
            elif year <= 0:
                problem = f"Goals's prevalence of {estimate:g}% ({low:g} to {high:g}) in {people} has no year"
                raise HivcalError(problem, file=goals.file.path)
            else:
                # A key population's survey is of one town, which the file doesn't name.
                places[people] += 1
                reading.add(
                    Topic("prevalence", people, PERCENT),
                    year + 0.5,
                    Amount(estimate, low, high) if high > 0 else Amount(estimate),
                    Kind.SURVEY,
                    f"Survey of {year:.0f}, in Goals, in {source}",
                    site=f"{UNNAMED_PLACE} {places[people]}" if people.group else "",
                    survey=f"Survey of {year:.0f}",
                    tested=tested if tested > 0 else None,
                    not_fitted_because=SHARED if people.group and (people.group, year + 0.5) in in_epp else "",
                )
