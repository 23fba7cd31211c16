"""The population in 1970, and how people enter, age, move and leave."""

from hivcal.lanes import Number, Record, Shapes, Table, keep_loops, kernel, ratio
from hivcal.models.west_africa.structure import (
    ADULT,
    AGES,
    BAND,
    CELLS,
    CLIENTS,
    FSW,
    GROUPS,
    LOW_MEN,
    LOW_WOMEN,
    MID_MEN,
    MID_WOMEN,
    MSME,
    MSMW,
    NEVER_TESTED,
    OVER_500,
    SEX,
    STAGES,
    TESTED,
)

CONSTANTS: Shapes = {"group_share": GROUPS, **dict.fromkeys(["age_share", "mortality", "ageing", "ageing_in"], AGES)}


@kernel
def populate(x: Record, now: Record, p: Record) -> None:
    women, men, share = p.share_women, 1 - p.share_women, p.group_share
    share[FSW] = women * p.share_fsw
    share[MID_WOMEN] = (women - share[FSW]) * p.share_intermediate_women
    share[LOW_WOMEN] = women - share[FSW] - share[MID_WOMEN]
    share[CLIENTS] = share[FSW] * p.partners_fsw / p.partners_clients_commercial
    share[MSMW], share[MSME] = men * p.share_msm * p.share_msmw, men * p.share_msm * (1 - p.share_msmw)
    other_men = men * (1 - p.share_msm) - share[CLIENTS]
    share[MID_MEN], share[LOW_MEN] = other_men * p.share_intermediate_men, other_men * (1 - p.share_intermediate_men)

    ageing = p.ageing_rate_15_19, p.ageing_rate_20_24, p.ageing_rate_25_49, p.ageing_rate_50_59
    for age in range(AGES):
        p.age_share[age] = (p.age_share_15_19, p.age_share_20_24, p.age_share_25_49, p.age_share_50_59)[age]
        p.mortality[age] = (p.mortality_15_24, p.mortality_25_49, p.mortality_50_59)[BAND[age]]
        p.ageing[age] = ageing[age]
        if age:
            p.ageing_in[age] = ageing[age - 1]
    for group in range(GROUPS):
        for age in range(AGES):
            x.susceptible[NEVER_TESTED, group * AGES + age] = p.population_1970 * share[group] * p.age_share[age]
        x.inactive[group] = not_yet_active(now, group) * x.susceptible[NEVER_TESTED, group * AGES]
        x.susceptible[NEVER_TESTED, group * AGES] -= x.inactive[group]


@kernel
def not_yet_active(now: Record, group: int) -> Number:
    return now.not_yet_active_men if SEX[group] else now.not_yet_active_women


@kernel
def seed(x: Record, p: Record) -> None:
    msm = p.seed_prevalence_msm
    for group, prevalence in (
        (FSW, p.seed_prevalence_fsw),
        (CLIENTS, p.seed_prevalence_clients),
        (MSMW, msm),
        (MSME, msm),
    ):
        for cell in range(group * AGES, (group + 1) * AGES):
            seeded = prevalence * x.susceptible[NEVER_TESTED, cell]
            x.susceptible[NEVER_TESTED, cell] -= seeded
            x.infected[NEVER_TESTED, cell, OVER_500] += seeded


@kernel
def age_the_susceptible(x: Table, p: Record, dx: Table) -> None:
    keep_loops()
    for history in NEVER_TESTED, TESTED:
        for first in range(0, CELLS, AGES):
            younger = 0.0
            for age in range(AGES):
                people = x[history, first + age]
                dx[history, first + age] = p.ageing_in[age] * younger - (p.mortality[age] + p.ageing[age]) * people
                younger = people


@kernel
def enter(x: Record, size: Table, by_stage: Table, hiv_deaths: Table, now: Record, p: Record, dx: Record) -> None:
    """Entrants replace whoever leaves their group, and add the growth that immigrants don't."""
    keep_loops()
    immigration = p.immigration_rate * p.age_share[ADULT]
    for group in range(GROUPS):
        first, waiting = group * AGES, x.inactive[group]
        active, leavers = 0.0, p.mortality[0] * waiting + p.ageing[AGES - 1] * size[first + AGES - 1]
        for age in range(AGES):
            active += size[first + age]
            leavers += p.mortality[age] * size[first + age] + hiv_deaths[first + age]
        entrants = leavers + (p.population_growth_rate - immigration) * (active + waiting)
        late = not_yet_active(now, group) * entrants
        dx.inactive[group] = late - (p.mortality[0] + p.ageing[0]) * waiting
        dx.susceptible[NEVER_TESTED, first] += entrants - late
        dx.susceptible[NEVER_TESTED, first + 1] += p.ageing[0] * waiting

        susceptible = active
        for stage in range(STAGES):
            dx.infected[NEVER_TESTED, first + ADULT, stage] += immigration * by_stage[group, stage]
            susceptible -= by_stage[group, stage]
        dx.susceptible[NEVER_TESTED, first + ADULT] += immigration * susceptible


@kernel
def turn_over_sex_work(x: Record, size: Table, cares: int, p: Record, dx: Record) -> None:
    keep_loops()
    sex_workers, others = 0.0, 0.0
    for age in range(AGES):
        sex_workers, others = sex_workers + size[FSW * AGES + age], others + size[MID_WOMEN * AGES + age]
    leaving, joining = p.fsw_turnover_rate, p.fsw_turnover_rate * ratio(sex_workers, others)
    for age in range(AGES):
        fsw, other = FSW * AGES + age, MID_WOMEN * AGES + age
        for history in NEVER_TESTED, TESTED:
            net = joining * x.susceptible[history, other] - leaving * x.susceptible[history, fsw]
            dx.susceptible[history, fsw] += net
            dx.susceptible[history, other] -= net
        for care in range(cares):
            for stage in range(STAGES):
                net = joining * x.infected[care, other, stage] - leaving * x.infected[care, fsw, stage]
                dx.infected[care, fsw, stage] += net
                dx.infected[care, other, stage] -= net
