"""The West Africa model's kernels. `docs/models/west-africa.md` states the same equations.

`count(condition)` skips work that no lane needs yet. In the lanes that don't need it, that work only adds zeros.
"""

from hivcal.lanes import Number, Record, Table, count, keep_loops, kernel, scratch, zeros
from hivcal.models.age_and_risk.mixing import pair_cells
from hivcal.models.age_and_risk.structure import ACUTE, AGES, CELLS, GROUPS, STAGES
from hivcal.models.west_africa.care import (
    age_and_progress,
    count_tests,
    describe_disease,
    set_care_levers,
    set_care_rates,
    test_and_treat,
)
from hivcal.models.west_africa.demography import age_the_susceptible, enter, populate, turn_over_sex_work
from hivcal.models.west_africa.structure import CARES, DIAGNOSED, DROPPED_OUT, NEVER_TESTED, ON_ART, STATUS, TESTED
from hivcal.models.west_africa.transmission import (
    AFTER_ACUTE,
    IN_ACUTE,
    describe_acts,
    infect,
    set_condom_use,
    set_risks,
)


@kernel
def start(x: Record, now: Record, p: Record) -> None:
    populate(x, now, p)
    pair_cells(p)
    describe_acts(p)
    describe_disease(p)


@kernel
def set_levers(now: Record, p: Record, lever: Record) -> None:
    set_condom_use(now, p, lever.condom_use)
    set_care_levers(now, p, lever)


@kernel
def set_rates(now: Record, p: Record, lever: Record) -> None:
    set_care_rates(now, p, lever)
    if count(now.has_hiv > 0):
        set_risks(now, p, lever)


@kernel
def live_cares(now: Record) -> int:
    return CARES if count(now.is_testing > 0) else int(count(now.has_hiv > 0) > 0)


@kernel
def dormant_states(now: Record) -> int:
    return (CARES - live_cares(now)) * CELLS * STAGES


@kernel
def derivative(x: Record, now: Record, p: Record, dx: Record, flow: Record) -> Number:
    keep_loops()
    cares, fastest = live_cares(now), now.fastest_in_care
    size, by_stage, infectious = scratch(CELLS, like=p), zeros((GROUPS, STAGES), like=p), zeros((CELLS, 3, 2), like=p)
    age_the_susceptible(x.susceptible, p, dx.susceptible)
    for cell in range(CELLS):
        group, people, deaths = cell // AGES, x.susceptible[NEVER_TESTED, cell] + x.susceptible[TESTED, cell], 0.0
        for care in range(cares):
            people += add_up(x.infected[care, cell], by_stage[group], infectious[cell, STATUS[care]])
            stage_exit = now.treated_stage_exit[group] if care == ON_ART else p.stage_exit
            deaths += age_and_progress(x.infected[care], cell, stage_exit, p, dx.infected[care])
        if cares == CARES:
            test_and_treat(x, cell, now, p, dx)
        size[cell], flow.deaths[cell] = people, deaths
    if cares:
        fastest += infect(x, size, infectious, now, p, dx, flow)
    enter(x, size, by_stage, flow.deaths, now, p, dx)
    turn_over_sex_work(x, size, cares, p, dx)
    return fastest


@kernel
def add_up(people: Table, by_stage: Table, infectious: Table) -> Number:
    later = (people[1] + people[2]) + (people[3] + people[4])
    for stage in range(STAGES):
        by_stage[stage] += people[stage]
    infectious[IN_ACUTE] += people[ACUTE]
    infectious[AFTER_ACUTE] += later
    return people[ACUTE] + later


@kernel
def census(x: Record, now: Record, p: Record, count: Record) -> None:
    keep_loops()
    for group in range(GROUPS):
        count.susceptible[CELLS + group] = x.inactive[group]
    for cell in range(CELLS):
        by_care = zeros(CARES, like=p)
        for care in range(CARES):
            for stage in range(STAGES):
                by_care[care] += x.infected[care, cell, stage]
        count.susceptible[cell] = x.susceptible[NEVER_TESTED, cell] + x.susceptible[TESTED, cell]
        count.undiagnosed[cell] = by_care[NEVER_TESTED] + by_care[TESTED]
        count.diagnosed_untreated[cell] = by_care[DIAGNOSED] + by_care[DROPPED_OUT]
        count.on_art[cell], count.suppressed[cell] = by_care[ON_ART], by_care[ON_ART] * now.suppression[cell // AGES]
        count.ever_tested_negative[cell] = x.susceptible[TESTED, cell]
        count.ever_tested_positive[cell] = by_care[TESTED] + count.diagnosed_untreated[cell] + by_care[ON_ART]
        count_tests(x, cell, now, p, count)
