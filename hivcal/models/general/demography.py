"""Entries, ageing, turnover between groups, and deaths from other causes. Equations 1 to 5."""

from __future__ import annotations

import math
from itertools import pairwise

from hivcal.flows import Value, exp, ratio
from hivcal.models.general.moves import grow_older, turn_over
from hivcal.models.general.people import People
from hivcal.models.general.structure import SEXES, Ages

THINNING = 0.035  # how much smaller each year of age is than the last, through growth and deaths
MOTHERS = Ages(15, 50)


def ageing_rate(band: Ages) -> float:
    """Less than 1 / width, as a growing population has more people at a band's start than at its end."""
    return 0.0 if band.end == math.inf else THINNING / math.expm1(THINNING * band.width)


def add_demography(people: People) -> Value:
    """Returns the entrants a year, by group."""
    model, p = people.model, people.p
    mortality = people.by_age(
        lambda band: p.mortality_at_30 * exp(math.log(2) * (band.middle - 30) / p.mortality_doubling)
    )
    renewal = p.growth_rate + mortality + people.by_age(ageing_rate)  # arrivals a year, for each person in a band
    share = people.by_group(lambda group: people.by_age(lambda band: people.share(group, band)))

    _start(people, share, model.at_start(p.growth_rate) + mortality + people.by_age(ageing_rate))
    model.leave(people.states, mortality)
    grow_older(people, people.states, people.by_age(ageing_rate))
    for group in people.structure.risk_groups:
        turn_over(people, group, share, renewal)
    return _enter(people, share, renewal)


def _start(people: People, share: Value, renewal: Value) -> None:
    """With the ages that steady growth would give."""
    p, bands = people.p, people.structure.bands
    relative_size: dict[Ages, Value | float] = {bands[0]: 1.0}
    for younger, band in pairwise(bands):
        relative_size[band] = relative_size[younger] * ageing_rate(younger) / renewal[band.label]
    by_age = people.by_age(relative_size.__getitem__)
    size = p.population / len(SEXES) * by_age / by_age.sum() * share
    prevalence = people.by_group(lambda group: 0.0 if group.share is None else p.seed_prevalence)
    people.model.start(people.susceptible, (1 - prevalence) * size)
    people.model.start(people.undiagnosed["cd4_over_350"], prevalence * size)


def _enter(people: People, share: Value, renewal: Value) -> Value:
    model, youngest = people.model, people.structure.bands[0].label
    of_own_sex = people.by_group(lambda group: people.size[youngest][group.sex].sum())
    entrants = renewal[youngest] * share[youngest] * of_own_sex

    mothers = [label for label, band in people.bands.items() if band.start < MOTHERS.end]
    women, without_hiv = (count["women"][mothers].sum() for count in (people.size, people.susceptible))
    infected = people.p.infected_entrants * (1 - ratio(without_hiv, women))
    model.enter(people.susceptible[youngest], (1 - infected) * entrants)
    model.enter(people.diagnosed[youngest, "cd4_200_350"], infected * entrants)
    return entrants
