"""The course of infection, testing and treatment. Equations 6 to 9."""

from __future__ import annotations

from itertools import pairwise

from hivcal.flows import Value
from hivcal.models.general.people import STAGES, People


def add_disease_and_care(people: People) -> Value:
    """Returns the share of those on ART who have its benefit."""
    model, p, stage = people.model, people.p, people.stage
    acute, undiagnosed, diagnosed, on_art = people.acute, people.undiagnosed, people.diagnosed, people.on_art
    cells = people.cells

    decline = stage.each(lambda name: 1 / p[f"duration_{name}"])
    model.flow(acute, undiagnosed["cd4_over_350"], 1 / p.duration_acute)
    model.progress([undiagnosed, diagnosed], stage, decline, counts_as="deaths")
    for name in STAGES:
        model.count(name, undiagnosed[name] + diagnosed[name])

    care = people.by_group(lambda group: people.amount(group.care))
    testing = model.lever("testing", p.testing_rate * care, by=cells)
    illness = stage.by(cd4_below_200=p.testing_ratio_cd4_below_200, otherwise=1)
    model.flow(undiagnosed, diagnosed, testing * illness, counts_as="tests_positive")
    model.count_yearly("tests_negative", testing * p.testing_ratio_negative * people.susceptible)

    starting = model.lever("art_initiation", p.art_start_rate * care, by=cells)
    eligible = stage.by(cd4_over_350=p.eligible_cd4_over_350, cd4_200_350=p.eligible_cd4_200_350, otherwise=1)
    model.flow(diagnosed, on_art, starting * eligible, counts_as="art_starts")
    model.flow(on_art, diagnosed, model.lever("art_dropout", p.art_dropout_rate, by=cells))

    # Those on ART who aren't suppressed fare as the untreated do.
    suppressed = model.lever("viral_suppression", p.suppressed_share, by=cells)
    benefit = suppressed * model.lever("art_effect", 1, by=cells, ceiling=1)
    model.count("suppressed", suppressed * on_art)
    model.progress(on_art, stage, (1 - benefit) * decline, counts_as="deaths")
    for higher, lower in pairwise(STAGES):
        model.flow(on_art[lower], on_art[higher], benefit * p.art_recovery)
    mortality = stage.by(cd4_below_200=p.art_mortality_cd4_below_200, otherwise=p.art_mortality)
    model.leave(on_art, benefit * mortality, counts_as="deaths")
    return benefit
