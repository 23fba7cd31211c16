"""Who infects whom. Equations 10 to 16."""

from __future__ import annotations

import math

from hivcal.flows import Axis, Value, exp, log, partner, ratio
from hivcal.models.general.parameters import BEFORE_ANY_PARTNERS
from hivcal.models.general.people import STATUSES, People
from hivcal.models.general.structure import FIRST_AGE, Ages, Group, Partnership

STATUS = Axis("status", STATUSES)
CATCHING_UP = 2.0  # a year: how fast the count of circumcisions follows a change in their coverage


def add_transmission(people: People, art_benefit: Value, entrants: Value, durations: Value) -> None:
    """`entrants` are those who turn 15 in a year, by group. `durations` are the years spent untreated in each stage."""
    model, p, age = people.model, people.p, people.age
    model.infection(people.susceptible[people.adults], people.acute)
    infectious, mean_infectiousness = _infectious(people, art_benefit, durations)
    insertive = 1 - p.circumcision_efficacy * _circumcised(people, entrants)
    activity = people.by_group(lambda group: people.by_age(lambda band: _activity(people, group, band)))

    for kind in people.structure.partnerships:
        # The chance that a partnership formed at one age is with any one unit of activity at each partner's age.
        preference = _age_preference(people, kind)
        offered = (activity * people.size)[list(kind.partner)].sum(people.group)
        per_offer = ratio(1, (preference * partner(offered)).sum(age.partner))
        formed = people.amount(kind.partners) * people.amount(kind.trend)
        if kind.population == kind.partner:  # each partnership then counts for two of them
            formed = formed / 2

        for route in model.routes(kind.name, list(kind.population), list(kind.partner)):
            passing = route.lever("transmission", by=[age, STATUS])
            sources = activity[route.source] * (passing * infectious[route.source]).sum(STATUS)
            exposure: Value | float = 0.0
            if route.acquirer in kind.population:
                exposure += per_offer * (preference * partner(sources)).sum(age.partner)
            if route.acquirer in kind.partner:
                exposure += (_age_preference(people, kind, swapped=True) * partner(sources * per_offer)).sum(
                    age.partner
                )

            acts = people.amount(kind.acts) * mean_infectiousness
            if kind.act != "injection":
                acts = acts * (1 - p.condom_efficacy * route.lever("condom_use", people.amount(kind.condom_use)))
            risk = 1 - exp(-acts * _risk_per_act(people, kind, route.acquirer, route.source, insertive))
            susceptibility = route.lever("susceptibility", by=[age])
            route.infects(formed * risk * activity[route.acquirer] * susceptibility * exposure)


def _infectious(people: People, art_benefit: Value, duration: Value) -> tuple[Value, Value]:
    """People with HIV by status, weighed against the mean infectiousness of an untreated life; and that mean."""
    p, stage = people.p, people.stage
    acute = 1 + p.acute_excess_months / 12 / p.duration_acute
    later = stage.by(cd4_over_350=1, cd4_200_350=p.infectiousness_cd4_200_350, otherwise=p.infectiousness_cd4_below_200)
    mean = (acute * p.duration_acute + (later * duration).sum()) / (p.duration_acute + duration.sum())
    infectious = STATUS.by(
        undiagnosed=acute / mean * people.acute + (later / mean * people.undiagnosed).sum(stage),
        diagnosed_untreated=(later / mean * people.diagnosed).sum(stage),
        on_art=(1 - p.suppression_efficacy * art_benefit) * (later / mean * people.on_art).sum(stage),
    )
    return infectious, mean


def _circumcised(people: People, entrants: Value) -> Value:
    """The share of men. A scenario may change it at a stroke, so the operations are counted with a short lag."""
    model, p = people.model, people.p
    usual = p.traditional_circumcision + (1 - p.traditional_circumcision) * p.medical_circumcision
    circumcised = model.lever("circumcision", usual, "men")

    # There is one such share for all men, so one of their cells holds it.
    youngest = next(band.label for band in people.structure.bands if band.start == FIRST_AGE)
    cell = f"{people.structure.rest_of('men').name} {youngest}"
    counted = model.state("circumcision_counted", only=cell, people=False)[cell]
    beyond_tradition = circumcised - p.traditional_circumcision
    model.enter(counted, CATCHING_UP * beyond_tradition)
    model.leave(counted, CATCHING_UP)
    entering = entrants * people.age.by({youngest: 1}, otherwise=0)
    operations = CATCHING_UP * (beyond_tradition - counted) * people.size + counted * entering
    model.count_yearly("circumcisions", operations["men"])
    return circumcised


def _activity(people: People, group: Group, band: Ages) -> Value | float:
    """New partners, over those at the peak age. To be in a key population is to be active, whatever one's age."""
    if band.start < FIRST_AGE:
        return 0.0
    if group.is_key:
        return 1.0
    peak, spread = people.p[f"{group.sex}_peak_age"], people.p[f"{group.sex}_age_spread"]
    distance = (math.log(band.middle - BEFORE_ANY_PARTNERS) - log(peak - BEFORE_ANY_PARTNERS)) / spread
    return exp(-distance * distance / 2)


def _age_preference(people: People, kind: Partnership, swapped: bool = False) -> Value:
    """By the ages of the population and the partner, or if `swapped` the other way round."""

    def preference(own: Ages, other: Ages) -> Value | float:
        if min(own.start, other.start) < FIRST_AGE:
            return 0.0
        if kind.age_gap is None:
            return 1.0
        gap = own.middle - other.middle if swapped else other.middle - own.middle
        variance = people.p.age_gap_sd**2 + (own.width**2 + other.width**2) / 12
        return exp(-((gap - people.amount(kind.age_gap)) ** 2) / (2 * variance)) / variance**0.5

    return people.by_age(lambda own: people.age.partner.each(lambda other: preference(own, people.bands[other])))


def _risk_per_act(people: People, kind: Partnership, acquirer: str, source: str, circumcision: Value) -> Value:
    p, groups = people.p, people.structure.by_name
    if kind.act == "injection":
        return p.risk_injection
    if kind.act == "vaginal":
        receptive, insertive = p.risk_insertive_vaginal * p.receptive_vaginal_ratio, p.risk_insertive_vaginal
    else:
        receptive, insertive = p.risk_receptive_anal, p.risk_insertive_anal
    if groups[acquirer].sex == groups[source].sex:  # each takes either part equally often
        return (receptive + insertive * circumcision) / 2
    return receptive if groups[acquirer].sex == "women" else insertive * circumcision
