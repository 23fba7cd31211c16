"""A row of the table of programmes, as what it does to a person who is reached."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, cast

from hivcal.engine import Lever, Model
from hivcal.engine.indicators import ACTS_ON, Subject, counted, quantity, statuses_of
from hivcal.engine.populations import ANY_STATUS, NEGATIVE, Population
from hivcal.engine.quantities import Entry, Sums
from hivcal.errors import HivcalError
from hivcal.inputs.distributions import Distribution
from hivcal.inputs.readers.tables import Row
from hivcal.inputs.scenario.changes import find_lever
from hivcal.inputs.scenario.prep import prep_cells
from hivcal.inputs.scenario.slots import Limits, select_slots
from hivcal.inputs.uncertainty import NUMBERS, TAKES, distribution_of, span_of

# Of a risk, a programme removes a part. Of a share, it closes a part of the gap to 1. To a rate of uptake, it adds.
Kind = Literal["risk", "share", "uptake", "prep"]
RAISED = ("condom_use", "viral_suppression", "circumcision", "pmtct", "testing", "art_initiation", "art_effect")
LOWERED = ("susceptibility", "transmission", "partners", "art_dropout")
MOTHER_TO_CHILD = "mother_to_child_transmission"
LARGEST_RATE = 365.0  # a year


@dataclass(frozen=True)
class Estimate:
    """A number of the table, which may be uncertain. Its `name` picks its random numbers."""

    name: str
    distribution: Distribution | float
    least: float
    most: float


@dataclass(frozen=True)
class Effect:
    lever: str
    kind: Kind
    population: str
    partnership: str
    slots: tuple[int, ...]  # for PrEP, cells
    size: Estimate

    @property
    def subject(self) -> Subject | None:
        """Its lever's level. PrEP has none of its own, beside the programme's coverage."""
        return None if self.kind == "prep" else Subject(self.lever, self.population, partnership=self.partnership)

    def people(self, model: Model) -> Population:
        """Those on whom it can act: of its population, the HIV-negative for PrEP, those on ART for dropout."""
        statuses = NEGATIVE if self.kind == "prep" else ACTS_ON.get(self.lever, ANY_STATUS)
        everyone = model.people[self.population]
        return everyone & Population(everyone.cells, statuses)

    def people_counted(self, model: Model) -> tuple[Entry, ...]:
        """The same people, in the solver's tally. Care of mothers is for each birth to a woman with HIV."""
        if self.lever == "pmtct" and MOTHER_TO_CHILD in model.indicator_named:
            return cast(Sums, quantity(model, MOTHER_TO_CHILD, self.population)).denominator
        statuses, everyone = self.people(model).statuses, counted(model, "size", self.population)
        return tuple(entry for entry in everyone if statuses & statuses_of(model, entry.table))


def columns_of(column: str) -> list[str]:
    """Those that give one estimate, such as `effect`, `effect_low` and `effect_distribution`."""
    return [column, *(f"{column}_{part}" for part in (*NUMBERS[1:], "distribution"))]


def read_estimate(row: Row, column: str, name: str, most: float, may_be_zero: bool = False) -> Estimate | None:
    *number_columns, family_column = columns_of(column)
    named = dict(zip(NUMBERS, number_columns, strict=True))
    figure = row.figure(column)
    if figure and figure.low:
        fix = f"Put its ends under {column}_low and {column}_high, and name a {family_column}."
        raise row.error(column, f"{row.text(column)!r} holds an interval", fix)
    given = {part: number for part, heading in named.items() if (number := row.number(heading)) is not None}
    if not given:
        if row.text(family_column):
            raise row.error(column, f"there is a {family_column}, but no numbers", "Give them, or remove it.")
        return None
    family = row.choice(family_column, TAKES, "fixed" if list(given) == ["value"] else "")
    distribution = distribution_of(family, given, lambda part, problem, fix: row.error(named[part], problem, fix))

    low, high = span_of(family, distribution)
    if low < 0 or (low == 0 and not may_be_zero):
        fix = "It must be at least 0." if may_be_zero else "It must be above 0."
        raise row.error(named["low"] if "low" in given else column, f"this reaches {low:.6g}", fix)
    if high > most:
        fix = "It is a share: write 22% as 0.22 or 22%." if most == 1 else f"It must be at most {most:g}."
        raise row.error(named["high"] if "high" in given else column, f"this reaches {high:.6g}", fix)
    return Estimate(name, distribution, low / 2, most)  # a normal's far tail is cut, so that no cost is 0


def read_effect(row: Row, model: Model, lever_name: str, population: str, name: str) -> Effect:
    lever, partnership = find_lever(model, lever_name), " ".join(row.text("partnership").lower().split())
    is_prep = lever_name == "prep" and model.has_prep
    limits = Limits([population], partnership=[partnership] if partnership else [])
    try:
        slots = prep_cells(model, limits) if is_prep else select_slots(model, lever, limits)
    except HivcalError as error:
        raise row.locate(error, "partnership" if "partnership" in error.problem else "population") from None

    kind = "prep" if is_prep else _kind_of(row, lever)
    size = read_estimate(row, "effect", name, LARGEST_RATE if kind == "uptake" else 1.0, may_be_zero=True)
    if size is None:
        meanings = {
            "risk": f"the share of {lever.name} that it removes in a person reached",
            "share": f"the share of the gap between {lever.name} and 100% that it closes in a person reached",
            "uptake": f"what it adds to {lever.name} in a person reached",
            "prep": "the share of infections that it prevents in its users",
        }
        raise row.error("effect", "there is no effect", f"Give {meanings[kind]}. hivcal assumes none.")
    if lever.name == "circumcision":
        fix = "To buy operations, whose gain lasts, use the lever circumcisions."
        row.warn("lever", "the share who are circumcised would fall at once in a cut", fix)
    return Effect(lever.name, kind, population, partnership, tuple(slots), size)


def _kind_of(row: Row, lever: Lever) -> Kind:
    usual = "raises" if lever.name in RAISED else "lowers" if lever.name in LOWERED else ""
    if not (usual or row.text("direction")):
        fix = "Add a column direction, with raises or lowers."
        raise row.error("direction", f"hivcal can't tell which way a programme moves {lever.name}", fix)
    if row.choice("direction", ("raises", "lowers"), usual) == "lowers":
        return "risk"
    return "share" if lever.unit == "proportion" else "uptake"
