"""Adults' moves between age bands and between groups, in both the general and the national model."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from hivcal.flows import State, Value, ratio, total
from hivcal.models.general.people import People
from hivcal.models.general.structure import FIRST_AGE, Ages, Group


def grow_older(people: People, states: Sequence[State], rate: Value) -> None:
    """`rate` is by age, and may be by group. Whoever grows too old for a group joins the rest of their sex."""
    structure = people.structure
    outgrown = {
        (group, band): older
        for group in structure.risk_groups
        for band, older in pairwise(structure.bands)
        if band.end == group.ages.end and band.start >= FIRST_AGE
    }
    stays = people.by_group(lambda g: people.by_age(lambda band: 0.0 if (g, band) in outgrown else 1.0))
    people.model.progress(states, people.age, stays * rate)
    for (group, band), older in outgrown.items():
        origin, destination = f"{group.name} {band.label}", f"{structure.rest_of(group.sex).name} {older.label}"
        people.model.move(states, origin, destination, rate.at(origin))


def turn_over(people: People, group: Group, share: Value, renewal: Value) -> None:
    """Recruits replace those who leave a group, but not those who die of HIV.

    `renewal` is the arrivals a year for each person in a band, whose place in the group may be empty too.
    """
    model, source, turnover = people.model, people.structure.source_of(group), people.amount(group.turnover)
    younger = {older: band for band, older in pairwise(people.structure.bands)}

    def vacancies(band: Ages) -> Value | float:
        if band not in group.ages:
            return 0.0
        part = group.part_of(band)
        arriving = group.part_of(younger[band]) if band.start != FIRST_AGE else float(group.has_entrants)
        rate = turnover + (1 - arriving / part) * renewal[band.label]
        return rate * (share[group.name, band.label] / share[source.name, band.label])

    model.move(people.states, group.name, source.name, turnover)
    recruitment = people.by_age(vacancies)
    if group.recruits_with_hiv == 1:
        model.move(people.states, source.name, group.name, recruitment)
        return
    likelier = people.amount(group.recruits_with_hiv)
    with_hiv = total(*people.with_hiv, by=people.cells)[source.name]
    recruitment = recruitment / (1 + (likelier - 1) * ratio(with_hiv, people.size[source.name]))
    model.move(people.susceptible, source.name, group.name, recruitment)
    model.move(people.with_hiv, source.name, group.name, recruitment * likelier)
