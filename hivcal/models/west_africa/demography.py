"""Seeding, entry, immigration and turnover."""

from hivcal.lanes import Record, Table, keep_loops, kernel, ratio
from hivcal.models.age_and_risk.demography import (
    admit,
    age_cells,
    count_leavers,
    describe_population,
    not_yet_active,
    populate_group,
)
from hivcal.models.age_and_risk.structure import (
    ADULT,
    AGES,
    CLIENTS,
    FSW,
    GROUPS,
    MID_WOMEN,
    MSME,
    MSMW,
    OVER_500,
    SEX,
    STAGES,
)
from hivcal.models.west_africa.structure import NEVER_TESTED, TESTED


@kernel
def populate(x: Record, now: Record, p: Record) -> None:
    describe_population(p)
    for group in range(GROUPS):
        late = not_yet_active(now, SEX[group])
        populate_group(group, p.group_share[group], late, p, x.inactive, x.susceptible[NEVER_TESTED])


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
        age_cells(x[history], p, dx[history])


@kernel
def enter(x: Record, size: Table, by_stage: Table, hiv_deaths: Table, now: Record, p: Record, dx: Record) -> None:
    """Entrants replace whoever leaves their group, and add the growth that immigrants don't."""
    keep_loops()
    immigration = p.immigration_rate * p.age_share[ADULT]
    for group in range(GROUPS):
        first, waiting = group * AGES, x.inactive[group]
        active, leavers = count_leavers(group, waiting, size, hiv_deaths, p)
        entrants = leavers + (p.population_growth_rate - immigration) * (active + waiting)
        admit(group, entrants, not_yet_active(now, SEX[group]), waiting, p, dx.inactive, dx.susceptible[NEVER_TESTED])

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
