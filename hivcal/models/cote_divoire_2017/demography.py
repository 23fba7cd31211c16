"""Seeding, entry, immigration and turnover (Text S2)."""

from hivcal.lanes import Number, Record, Table, flat, keep_loops, kernel, ratio
from hivcal.models.age_and_risk.demography import (
    admit,
    count_leavers,
    describe_population,
    not_yet_active,
    populate_group,
)
from hivcal.models.age_and_risk.structure import ADULT, AGES, CLIENTS, FSW, MID_WOMEN, MSME, MSMW
from hivcal.models.cote_divoire_2017.structure import ANAL_FSW, GROUPS, MIXES_AS, OVER_500, SEX, STAGES, UNDETECTED


@kernel
def populate(x: Record, now: Record, p: Record) -> None:
    describe_population(p)
    for group in range(GROUPS):
        share = p.group_share[MIXES_AS[group]]
        if MIXES_AS[group] == FSW:
            share *= p.share_fsw_anal if group == ANAL_FSW else 1 - p.share_fsw_anal
        populate_group(group, share, not_yet_active(now, SEX[group]), p, x.inactive, x.susceptible)


@kernel
def seed(x: Record, p: Record) -> None:
    fsw, msm = p.seed_prevalence_fsw, p.seed_prevalence_msm
    for group, prevalence in (
        (FSW, fsw),
        (ANAL_FSW, fsw),
        (CLIENTS, p.seed_prevalence_clients),
        (MSMW, msm),
        (MSME, msm),
    ):
        for cell in range(group * AGES, (group + 1) * AGES):
            x.infected[UNDETECTED, cell, OVER_500] += prevalence * x.susceptible[cell]
            x.susceptible[cell] *= 1 - prevalence


@kernel
def enter(x: Record, size: Table, hiv_deaths: Table, cares: int, now: Record, p: Record, dx: Record) -> None:
    """Immigrants are like a group's people aged 25 to 49, but undetected. Entrants make up the rest of the growth."""
    keep_loops()
    for group in range(GROUPS):
        adult, waiting = group * AGES + ADULT, x.inactive[group]
        active, leavers = count_leavers(group, waiting, size, hiv_deaths, p)
        entrants = leavers + p.population_growth_rate * (active + waiting) - p.immigration_rate * size[adult]
        admit(group, entrants, not_yet_active(now, SEX[group]), waiting, p, dx.inactive, dx.susceptible)
        dx.susceptible[adult] += p.immigration_rate * x.susceptible[adult]
        dx.acute[adult] += p.immigration_rate * x.acute[adult]
        for care in range(cares):
            for stage in range(STAGES):
                dx.infected[UNDETECTED, adult, stage] += p.immigration_rate * x.infected[care, adult, stage]


@kernel
def turn_over_sex_work(x: Record, size: Table, cares: int, p: Record, dx: Record) -> None:
    """As many higher-risk women start each kind of sex work as leave it."""
    keep_loops()
    for group in FSW, ANAL_FSW:
        leaving, joining = (
            p.fsw_turnover_rate,
            p.fsw_turnover_rate * ratio(of_all_ages(size, group), of_all_ages(size, MID_WOMEN)),
        )
        for age in range(AGES):
            fsw, other = group * AGES + age, MID_WOMEN * AGES + age
            exchange(x.susceptible, fsw, other, leaving, joining, dx.susceptible)
            exchange(x.acute, fsw, other, leaving, joining, dx.acute)
            for care in range(cares):
                people, change = flat(x.infected[care]), flat(dx.infected[care])
                for stage in range(STAGES):
                    exchange(people, fsw * STAGES + stage, other * STAGES + stage, leaving, joining, change)


@kernel
def of_all_ages(size: Table, group: int) -> Number:
    return size[group * AGES] + size[group * AGES + 1] + size[group * AGES + 2] + size[group * AGES + 3]


@kernel
def exchange(x: Table, fsw: int, other: int, leaving: Number, joining: Number, dx: Table) -> None:
    net = joining * x[other] - leaving * x[fsw]
    dx[fsw] += net
    dx[other] -= net
