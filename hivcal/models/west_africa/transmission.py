"""The risk in each partnership, and the force of infection."""

from hivcal.lanes import Number, Record, Shapes, Table, count, flat, keep_loops, kernel, maximum, scratch, zeros
from hivcal.lanes.layout import tail
from hivcal.models.age_and_risk.disease import acute_excess
from hivcal.models.age_and_risk.mixing import usual_condom_use, weigh_cells
from hivcal.models.age_and_risk.structure import (
    ACQUIRER,
    ACTS,
    ACUTE,
    AGES,
    BAND,
    BETWEEN_MEN,
    CELLS,
    LINKS,
    MARKET,
    MARKETS,
    SEX,
    SOURCE,
    TWIN,
)
from hivcal.models.partnerships import escape_per_act, partnership_risk
from hivcal.models.west_africa.structure import AWARE, NEVER_TESTED, TESTED, TREATED, UNAWARE

IN_ACUTE, AFTER_ACUTE = range(2)
TO_MEN, TO_YOUNG_WOMEN, TO_OLDER_WOMEN, TO_MSM = range(4)

CONSTANTS: Shapes = {
    "risk_per_act": (4, 2),  # by who acquires, and whether the partner is past the acute stage
    "log_escape": (4, 2, 2),  # the same, and by condom
}
RATES: Shapes = {
    "risk": (LINKS, 2, AGES, 2),  # in a partnership: by the source's ART, the acquirer's age and the source's stage
    "exposure": (LINKS, AGES),  # a scenario's multipliers, by the acquirer's age
    "passing_on": (LINKS, AGES, 3),  # and by the source's age and status
}


@kernel
def describe_acts(p: Record) -> None:
    to_women = p.beta_female_to_male * p.rr_male_to_female
    risks = p.beta_female_to_male, to_women * p.rr_young_women, to_women, p.beta_female_to_male * p.rr_male_to_male
    for who in range(4):
        p.risk_per_act[who, AFTER_ACUTE] = risks[who]
        p.risk_per_act[who, IN_ACUTE] = risks[who] * (1 + acute_excess(p))
        for stage in IN_ACUTE, AFTER_ACUTE:
            escape_per_act(p.risk_per_act[who, stage], p.condom_efficacy, p.log_escape[who, stage])


@kernel
def set_condom_use(now: Record, p: Record, use: Table) -> None:
    for link in range(LINKS):
        for age in range(AGES):
            use[link * AGES + age] = usual_condom_use(MARKET[link], age, now, p)


@kernel
def set_risks(now: Record, p: Record, lever: Record) -> None:
    keep_loops()
    for link in range(LINKS):
        twin = TWIN[link]
        differs = unsuppressed(lever, SOURCE[link]) != unsuppressed(lever, SOURCE[twin])
        for age in range(AGES):
            differs = differs | (lever.condom_use[link * AGES + age] != lever.condom_use[twin * AGES + age])
            now.exposure[link, age] = lever.partners[link] * lever.susceptibility[link * AGES + age]
        if link == twin or count(differs):
            set_link_risks(link, now, p, lever)
        else:  # only a scenario tells twins apart
            for i in range(len(flat(now.risk[link]))):
                flat(now.risk[link])[i] = flat(now.risk[twin])[i]
    for i in range(len(lever.transmission)):
        flat(now.passing_on)[i] = lever.transmission[i]


@kernel
def unsuppressed(lever: Record, group: int) -> Number:
    return 1 - lever.viral_suppression[group] * lever.art_effect[group]


@kernel
def set_link_risks(link: int, now: Record, p: Record, lever: Record) -> None:
    acts = (p.acts_low, p.acts_intermediate, p.acts_commercial, p.acts_msm * now.rr_acts_msm)[ACTS[link]]
    on_art, use, risk = zeros((2, 2), like=p), tail(lever.condom_use, link * AGES), now.risk[link]
    has_art = count(now.is_testing > 0)
    for age in range(AGES):
        who = acquirer_kind(link, age)
        is_new_kind = age == 0 or who != acquirer_kind(link, age - 1)
        if is_new_kind and has_art:
            for stage in IN_ACUTE, AFTER_ACUTE:
                per_act = p.risk_per_act[who, stage] * unsuppressed(lever, SOURCE[link])
                escape_per_act(per_act, p.condom_efficacy, on_art[stage])
        if is_new_kind or count(use[age] != use[age - 1]):
            for stage in IN_ACUTE, AFTER_ACUTE:
                risk[0, age, stage] = partnership_risk(p.log_escape[who, stage], acts, use[age])
            for stage in range(2 if has_art else 0):
                risk[1, age, stage] = partnership_risk(on_art[stage], acts, use[age])
        else:
            for stage in IN_ACUTE, AFTER_ACUTE:
                risk[0, age, stage], risk[1, age, stage] = risk[0, age - 1, stage], risk[1, age - 1, stage]


@kernel
def acquirer_kind(link: int, age: int) -> int:
    if SEX[ACQUIRER[link]]:
        return TO_MSM if MARKET[link] == BETWEEN_MEN else TO_MEN
    return TO_OLDER_WOMEN if BAND[age] else TO_YOUNG_WOMEN


@kernel
def infect(x: Record, size: Table, infectious: Table, now: Record, p: Record, dx: Record, flow: Record) -> Number:
    """`infectious` is by cell, status and stage. Returns the largest force of infection."""
    keep_loops()
    weight, force = scratch((MARKETS, CELLS), like=p), zeros(CELLS, like=p)
    weigh_cells(size, p, weight)
    susceptible = scratch(CELLS, like=p)
    for cell in range(CELLS):
        susceptible[cell] = x.susceptible[NEVER_TESTED, cell] + x.susceptible[TESTED, cell]
    for link in range(LINKS):
        add_force(link, 0, susceptible, weight[MARKET[link]], infectious, now, p, force, flow.by_route)
    for link in range(LINKS if count(now.is_testing > 0) else 0):
        add_force(link, 1, susceptible, weight[MARKET[link]], infectious, now, p, force, flow.by_route)
    largest = 0.0
    for cell in range(CELLS):
        for history in NEVER_TESTED, TESTED:
            infections = force[cell] * x.susceptible[history, cell]
            dx.susceptible[history, cell] -= infections
            dx.infected[history, cell, ACUTE] += infections
            flow.infections[cell] += infections
        largest = maximum(largest, force[cell])
    return largest


@kernel
def add_force(
    link: int,
    treated: int,
    susceptible: Table,
    weight: Table,
    infectious: Table,
    now: Record,
    p: Record,
    force: Table,
    by_route: Table,
) -> None:
    offered, infections = zeros((AGES, 2), like=p), 0.0
    for age in range(AGES):
        cell, passing = SOURCE[link] * AGES + age, now.passing_on[link, age]
        for stage in IN_ACUTE, AFTER_ACUTE:
            if treated:
                people = passing[TREATED] * infectious[cell, TREATED, stage]
            else:
                people = (
                    passing[UNAWARE] * infectious[cell, UNAWARE, stage]
                    + passing[AWARE] * infectious[cell, AWARE, stage]
                )
            offered[age, stage] = weight[cell] * people
    for age in range(AGES):
        cell, risk = ACQUIRER[link] * AGES + age, now.risk[link, treated, age]
        acute, later = 0.0, 0.0
        for other in range(AGES):
            acute += p.pairing[link, age, other] * offered[other, IN_ACUTE]
            later += p.pairing[link, age, other] * offered[other, AFTER_ACUTE]
        hazard = weight[cell] * now.exposure[link, age] * (acute * risk[IN_ACUTE] + later * risk[AFTER_ACUTE])
        force[cell] += hazard
        infections += hazard * susceptible[cell]
    by_route[link] += infections
