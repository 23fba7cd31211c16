"""Indicators, each a sum of a model's counts or a ratio of two such sums."""

from __future__ import annotations

from dataclasses import dataclass

from hivcal.engine.model import Model
from hivcal.engine.populations import DIAGNOSED_UNTREATED, NEGATIVE, ON_ART, POSITIVE, UNDIAGNOSED
from hivcal.errors import HivcalError, unknown

# Every count that a model may give, and the HIV statuses of the people in it. A model that doesn't follow diagnosis
# gives `untreated` in place of `undiagnosed` and `diagnosed_untreated`.
COUNTS = {
    "susceptible": NEGATIVE,
    "untreated": POSITIVE - ON_ART,
    "undiagnosed": UNDIAGNOSED,
    "diagnosed_untreated": DIAGNOSED_UNTREATED,
    "on_art": ON_ART,
    "suppressed": ON_ART,
    "ever_tested_negative": NEGATIVE,
    "ever_tested_positive": POSITIVE,
    "infections": NEGATIVE,
    "deaths": POSITIVE,
    "tests_negative": NEGATIVE,
    "tests_positive": POSITIVE,
    "births_with_hiv": POSITIVE,  # to mothers with HIV
    "infant_infections": POSITIVE,
}
WITH_HIV = ("untreated", "undiagnosed", "diagnosed_untreated", "on_art")
EVERYONE = ("susceptible", *WITH_HIV)
DIAGNOSED = ("diagnosed_untreated", "on_art")
TESTS = ("tests_negative", "tests_positive")


@dataclass(frozen=True)
class Indicator:
    meaning: str
    needs: str  # the count without which a model doesn't have this indicator
    numerator: tuple[str, ...]
    denominator: tuple[str, ...] = ()
    is_proportion: bool = True
    is_cumulative: bool = False


def _count(meaning: str, *counts: str, is_cumulative: bool = False) -> Indicator:
    return Indicator(meaning, counts[0], counts, is_proportion=False, is_cumulative=is_cumulative)


INDICATORS = {
    "size": _count("People", *EVERYONE),
    "prevalence": Indicator("HIV prevalence", "susceptible", WITH_HIV, EVERYONE),
    "incidence": Indicator("HIV incidence", "infections", ("infections",), ("susceptible",), is_proportion=False),
    "infections": _count("New infections a year", "infections"),
    "deaths": _count("HIV deaths a year", "deaths"),
    "tests": _count("Tests a year", *TESTS),
    "cumulative_infections": _count("New infections", "infections", is_cumulative=True),
    "cumulative_deaths": _count("HIV deaths", "deaths", is_cumulative=True),
    "ever_tested": Indicator(
        "Ever tested", "ever_tested_negative", ("ever_tested_negative", "ever_tested_positive"), EVERYONE
    ),
    "test_positivity": Indicator("Test positivity", "tests_positive", ("tests_positive",), TESTS),
    "diagnosed": Indicator("Diagnosed", "undiagnosed", DIAGNOSED, WITH_HIV),
    "on_art": Indicator("On ART", "on_art", ("on_art",), WITH_HIV),
    "suppressed": Indicator("Virally suppressed", "suppressed", ("suppressed",), WITH_HIV),
    "on_art_among_diagnosed": Indicator("On ART, of the diagnosed", "undiagnosed", ("on_art",), DIAGNOSED),
    "suppressed_among_on_art": Indicator("Suppressed, of those on ART", "suppressed", ("suppressed",), ("on_art",)),
    "number_on_art": _count("People on ART", "on_art"),
    "infant_infections": _count("Infant infections a year", "infant_infections"),
    "cumulative_infant_infections": _count("Infant infections", "infant_infections", is_cumulative=True),
    "mother_to_child_transmission": Indicator(
        "Mother-to-child transmission", "births_with_hiv", ("infant_infections",), ("births_with_hiv",)
    ),
}

Entry = tuple[str, str, int]  # a number in the engine's tally: its record, its table and its index


@dataclass(frozen=True)
class Quantity:
    """Something to read from a simulation: (numerator / denominator) over the same for `versus`. An empty sum is 1."""

    numerator: tuple[Entry, ...]
    denominator: tuple[Entry, ...] = ()
    versus_numerator: tuple[Entry, ...] = ()
    versus_denominator: tuple[Entry, ...] = ()
    is_proportion: bool = False

    @property
    def sums(self) -> tuple[tuple[Entry, ...], ...]:
        return self.numerator, self.denominator, self.versus_numerator, self.versus_denominator

    @property
    def needs_detail(self) -> bool:
        return any(record in ("total", "lever") for entries in self.sums for record, _, _ in entries)


def indicators_of(model: Model) -> list[str]:
    return [name for name, indicator in INDICATORS.items() if indicator.needs in (*model.stocks, *model.flows)]


def quantity(model: Model, name: str, population: str = "all", versus: str = "") -> Quantity:
    """An indicator in one population, or its ratio to the same indicator in `versus`."""
    if name not in indicators_of(model):
        raise unknown(f"indicator of the {model.name} model", name, indicators_of(model))
    indicator = INDICATORS[name]
    sums = [
        _entries(model, name, counts, people) if people and counts else ()
        for people in (population, versus)
        for counts in (indicator.numerator, indicator.denominator)
    ]
    is_share = bool(versus) and not indicator.denominator and set(sums[0]) <= set(sums[2])
    return Quantity(sums[0], sums[1], sums[2], sums[3], is_share or (indicator.is_proportion and not versus))


def _entries(model: Model, name: str, counts: tuple[str, ...], labels: str) -> tuple[Entry, ...]:
    population = model.people[labels]
    kept = [c for c in counts if c in (*model.stocks, *model.flows) and COUNTS[c] & population.statuses]
    if not kept or not all(COUNTS[count] <= population.statuses for count in kept):
        raise HivcalError(f"the model can't give {name} among {labels!r}", fix="Leave out the label of HIV status.")
    flow_record = "total" if INDICATORS[name].is_cumulative else "flow"
    return tuple(
        ("stock" if count in model.stocks else flow_record, count, cell)
        for count in kept
        for cell in sorted(population.cells)
    )


def lever_level(lever: str, slot: int) -> Quantity:
    return Quantity((("lever", lever, slot),))


def infections_by(route: int) -> Quantity:
    """Infections by one of the model's routes since the start."""
    return Quantity((("total", "by_route", route),))
