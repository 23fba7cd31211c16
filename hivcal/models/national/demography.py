"""Ageing, turnover, and the further rate that makes people follow the country's population. Equations 1 to 5."""

from __future__ import annotations

from itertools import pairwise

from hivcal.flows import Value, maximum, minimum, ratio
from hivcal.models.general.moves import grow_older, turn_over
from hivcal.models.general.structure import FIRST_AGE, Ages, Group
from hivcal.models.national.people import BAND_WIDTH, BANDS, CHILD_BANDS, CHILD_GROUPS, FIRST_ADULT, Nation

CATCHING_UP = 1.0  # a year: how fast any gap from the population table closes
LAST_CHILD = CHILD_BANDS[-1].label


def add_ageing(people: Nation) -> Value:
    """Returns those who turn 15 in a year, by the group that they join."""
    _start(people)
    rate = people.for_groups(_ageing_rate(people))
    without_hiv, with_hiv = (rate * relative for relative in _relative_ageing(people))
    _age_children(people, without_hiv, with_hiv)
    grow_older(people, [people.susceptible[people.adults]], without_hiv)
    grow_older(people, [state[people.adults] for state in people.with_hiv], with_hiv)
    turning_15 = people.by_sex(rate * people.head_count)[LAST_CHILD]
    return people.for_groups(turning_15) * people.by_group(lambda group: _share_of_entrants(people, group))


def add_turnover(people: Nation) -> None:
    rate = _ageing_rate(people)
    for group in people.adult_groups:
        if group.share is not None:
            turn_over(people, group, _shares(people), renewal=rate[group.sex])


def follow_population(people: Nation) -> None:
    """One further rate for each sex and age stands for deaths from other causes, less net migration.

    A scenario takes it from its baseline, so that a life saved adds to the population.
    """
    model, size = people.model, people.by_sex(people.head_count)
    other_flows = people.sex.each(lambda sex: model.net_flow([state[sex] for state in people.everyone], by=people.age))
    further_rate = model.baseline(-people.population.shortfall(size, other_flows, CATCHING_UP) / size)
    model.leave(people.everyone, people.for_groups(further_rate), either_sign=True)


def _shares(people: Nation) -> Value:
    return people.by_group(lambda group: people.by_age(lambda band: people.share(group, band)))


def _share_of_entrants(people: Nation, group: Group) -> Value | float:
    """The rest of each sex have those whom a group that starts later will recruit."""
    if group.share is not None:
        return people.amount(group.share) if group.has_entrants else 0.0
    others = [other for other in people.structure.risk_groups if other.sex == group.sex]
    return 1 - sum(_share_of_entrants(people, other) for other in others)


def _start(people: Nation) -> None:
    size = people.for_groups(people.population) * _shares(people)
    is_seeded = people.by_group(lambda group: float(group in people.adult_groups and group.share is not None))
    prevalence = is_seeded * people.p.seed_prevalence
    people.model.start(people.susceptible, (1 - prevalence) * size)
    people.model.start(people.undiagnosed["cd4_over_350"], prevalence * size)


def _ageing_rate(people: Nation) -> Value:
    """By sex and age. A tenth of two neighbouring bands' people cross between them each year."""
    size = {band: people.population[band.label] for band in BANDS}
    growth = {band: size[older] / size[band] for band, older in pairwise(BANDS)}
    growth[BANDS[-2]] = growth[BANDS[-3]]  # the open band is wider than five years
    return people.by_age(lambda band: (1 + growth[band]) / (2 * BAND_WIDTH) if band in growth else 0.0)


def _age_children(people: Nation, without_hiv: Value, with_hiv: Value) -> None:
    """Those whose HIV progresses fast stay in the first band, as few of them live to be five."""
    for state, adult_state, rate in (
        (people.susceptible, people.susceptible, without_hiv),
        (people.slow, people.undiagnosed["cd4_200_350"], with_hiv),
        (people.child_on_art, people.on_art["cd4_200_350"], with_hiv),
    ):
        for band, older in pairwise(CHILD_BANDS):
            people.model.move(state, band.label, older.label, rate[band.label])
        for group in people.adult_groups:
            if group.has_entrants:
                children = f"{CHILD_GROUPS[group.sex]} {LAST_CHILD}"
                joining = rate[children] * _share_of_entrants(people, group)
                people.model.flow(state[children], adult_state[group.name, FIRST_ADULT], joining)


def _relative_ageing(people: Nation) -> tuple[Value, Value]:
    """Of those without HIV and with it, so that whoever crosses into the next band has the prevalence at its edge."""
    prevalence = ratio(people.number_with_hiv - people.fast, people.head_count - people.fast)
    change = people.by_group(lambda group: people.by_age(lambda band: _change_to_edge(prevalence, group, band)))
    room = minimum(prevalence, 1 - prevalence)  # so that neither rate is negative, or more than doubled
    change = maximum(-room, minimum(change, room))
    return 1 - ratio(change, 1 - prevalence), 1 + ratio(change, prevalence)


def _change_to_edge(prevalence: Value, group: Group, band: Ages) -> Value | float:
    """How much higher the prevalence is at a band's end than over the band: a parabola through three bands' means."""
    if band not in group.ages or band == BANDS[-1] or len(group.bands) == 1:
        return 0.0
    place = group.bands.index(band)
    by_band = [prevalence[group.name, one.label] for one in group.bands]
    rises = [older - younger for younger, older in pairwise(by_band)]
    if band.start == FIRST_AGE and group.has_entrants:
        from_younger = 2 * (by_band[0] - prevalence[CHILD_GROUPS[group.sex], LAST_CHILD])
    else:
        from_younger = rises[max(place - 1, 0)]
    return rises[min(place, len(rises) - 1)] / 3 + from_younger / 6
