"""The course of untreated HIV. Equations 6 and 7.

The rates are Spectrum's defaults (version 6.35), with its seven CD4 stages merged into four that keep mean survival.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from hivcal.flows import Value, maximum, ratio
from hivcal.models.national.people import CHILDHOOD, STAGES, Nation

# Each table has a row for those from an age on, and a column for each stage.
SHARE_STARTING = {
    15: (0.813, 0.144, 0.037, 0.006),
    25: (0.792, 0.159, 0.042, 0.007),
    35: (0.768, 0.176, 0.048, 0.008),
    45: (0.741, 0.195, 0.055, 0.009),
}
DECLINE = {
    15: (0.113, 0.231, 0.294, 0.0),
    25: (0.134, 0.263, 0.335, 0.0),
    35: (0.163, 0.307, 0.390, 0.0),
    45: (0.206, 0.373, 0.471, 0.0),
}
MORTALITY = {
    15: (0.0, 0.004, 0.048, 0.427),
    25: (0.0, 0.005, 0.064, 0.548),
    35: (0.0, 0.006, 0.080, 0.673),
    45: (0.0, 0.007, 0.097, 0.810),
}
TYPICAL_AGE = 25  # whose course of infection sets the mean infectiousness
FAST_MORTALITY, SLOW_MORTALITY = 0.6, 0.04  # of children, a year


def by_age_and_stage(people: Nation, table: Mapping[int, Sequence[float]]) -> Value:
    return people.by_adult_age(lambda band: people.stage.by(table[max(age for age in table if age <= band.start)]))


def untreated_rates(people: Nation) -> tuple[Value, Value]:
    """Of moving down a stage, and of dying of HIV."""
    p = people.p
    decline = by_age_and_stage(people, DECLINE)
    # Spectrum has no acute stage, so ours is taken out of the time in the first.
    decline = decline / (1 - people.stage.by(cd4_over_350=p.duration_acute, otherwise=0) * decline)
    return p.progression_ratio * decline, p.progression_ratio * by_age_and_stage(people, MORTALITY)


def stage_durations(people: Nation) -> Value:
    exits = zip(DECLINE[TYPICAL_AGE], MORTALITY[TYPICAL_AGE], strict=True)
    return people.stage.by([1 / (decline + mortality) for decline, mortality in exits])


def add_disease(people: Nation, start_rate: Value) -> None:
    """`start_rate` is of ART, among the diagnosed. The sickest of a stage start first, so those who wait die less."""
    model, p = people.model, people.p
    untreated = [people.undiagnosed, people.diagnosed]
    decline, mortality = untreated_rates(people)
    model.flow(people.acute, people.undiagnosed, by_age_and_stage(people, SHARE_STARTING) / p.duration_acute)
    model.progress(untreated, people.stage, decline)
    for name in STAGES:
        model.count(name, people.undiagnosed[name] + people.diagnosed[name])
    model.count(CHILDHOOD, people.fast + people.slow)
    # By sex and stage. Among the diagnosed alone, the rate is high even while a programme is tiny.
    known, unknown = (people.by_sex(state).sum(people.age) for state in (people.diagnosed, people.undiagnosed))
    known = maximum(known, 0)  # a scenario that all but empties a stage can leave it a shade under 0
    starting = start_rate * people.for_groups(ratio(known, known + unknown))
    model.leave(untreated, mortality / (1 + starting / p.start_rate_halving_deaths), counts_as="deaths")
    model.leave(people.fast, p.child_mortality_ratio * FAST_MORTALITY, counts_as="deaths")
    model.leave(people.slow, p.child_mortality_ratio * SLOW_MORTALITY, counts_as="deaths")
