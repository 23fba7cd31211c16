"""Entry, exit, migration and movement between groups."""

from hivcal.lanes import Number, Record, Shapes, Table, kernel, ratio, scratch, where
from hivcal.lanes.layout import tail
from hivcal.models.cotonou.structure import (
    ACTIVE,
    CARES,
    CLIENTS,
    FORMER,
    GROUPS,
    INACTIVE_MEN,
    INACTIVE_WOMEN,
    IS_MAN,
    LOW_MEN,
    LOW_WOMEN,
    PART_TIME,
    PROFESSIONAL,
    STAGES,
    UNDIAGNOSED,
)

IMPORTED_PRIMARY = 0.335 / 10.5  # of the FSW who arrive with HIV
IMPORTED_LATER = (2.47 / 10.5, 2.47 / 10.5, 3.35 / 10.5, 1.875 / 10.5)

CONSTANTS: Shapes = {
    "exit_rate": GROUPS,  # by death or age
    "emigration": GROUPS,
    "entry_share": GROUPS,
    "recruitment": ACTIVE,  # into each kind of sex work, and into buying sex
    "retirement": (),
}


@kernel
def populate(x: Record, p: Record) -> None:
    women, men, share = p.share_women, 1 - p.share_women, scratch(GROUPS, like=p)
    share[PROFESSIONAL] = share[FORMER] = women * p.share_women_professional_fsw
    share[PART_TIME] = share[PROFESSIONAL] * p.part_time_per_professional_fsw
    share[INACTIVE_WOMEN], share[INACTIVE_MEN] = women * p.share_women_not_yet_active, men * p.share_men_not_yet_active
    share[LOW_WOMEN] = women - share[PROFESSIONAL] - share[PART_TIME] - share[FORMER] - share[INACTIVE_WOMEN]
    share[CLIENTS] = men * p.share_men_clients
    share[LOW_MEN] = men - share[CLIENTS] - share[INACTIVE_MEN]
    for group in range(GROUPS):
        x.susceptible[group] = share[group] * p.initial_population
        p.exit_rate[group] = p.ageing_rate + (p.mortality_men if IS_MAN[group] else p.mortality_women)
    for group in range(ACTIVE):
        prevalence = p.seed_prevalence_professional_fsw if group == PROFESSIONAL else p.seed_prevalence_others
        x.primary[group] = prevalence * x.susceptible[group]
        x.susceptible[group] -= x.primary[group]

    entry, foreign = p.entry_share, p.share_fsw_foreign
    p.retirement = p.fsw_exit_rate * (1 - foreign)
    for group in PROFESSIONAL, PART_TIME:
        entry[group], p.emigration[group] = foreign * share[group], foreign * p.fsw_exit_rate
        renewal = (p.fsw_exit_rate + p.exit_rate[group]) * (1 - foreign)
        p.recruitment[group] = renewal * ratio(share[group], share[LOW_WOMEN])
    p.recruitment[CLIENTS] = (p.client_exit_rate + p.exit_rate[CLIENTS]) * ratio(share[CLIENTS], share[LOW_MEN])
    entry[LOW_WOMEN] = women * p.active_at_15_women - entry[PROFESSIONAL] - entry[PART_TIME]
    entry[INACTIVE_WOMEN] = women * (1 - p.active_at_15_women)
    entry[LOW_MEN], entry[INACTIVE_MEN] = men * p.active_at_15_men, men * (1 - p.active_at_15_men)


@kernel
def leave_and_move(x: Record, p: Record, dx: Record) -> None:
    """People keep their state when they change group."""
    turn_over(x.susceptible, 1, p, dx.susceptible)
    turn_over(x.primary, 1, p, dx.primary)
    for care in range(CARES):
        for stage in range(STAGES):
            turn_over(tail(x.infected[care, 0], stage), STAGES, p, tail(dx.infected[care, 0], stage))
    for waiting, group, rate in (
        (INACTIVE_WOMEN, LOW_WOMEN, p.debut_rate_women),
        (INACTIVE_MEN, LOW_MEN, p.debut_rate_men),
    ):
        dx.susceptible[waiting] = -(p.exit_rate[waiting] + rate) * x.susceptible[waiting]
        dx.susceptible[group] += rate * x.susceptible[waiting]


@kernel
def turn_over(x: Table, stride: int, p: Record, dx: Table) -> None:
    """For one state, in which the groups lie `stride` apart."""
    people, change = scratch(ACTIVE, like=p), scratch(ACTIVE, like=p)
    for group in range(ACTIVE):
        people[group] = x[group * stride]
        change[group] = -p.exit_rate[group] * people[group]
    for group in PROFESSIONAL, PART_TIME:
        change[group] -= p.emigration[group] * people[group]
        move(change, LOW_WOMEN, group, p.recruitment[group] * people[LOW_WOMEN])
        move(change, group, FORMER, p.retirement * people[group])
    move(change, LOW_MEN, CLIENTS, p.recruitment[CLIENTS] * people[LOW_MEN] - p.client_exit_rate * people[CLIENTS])
    for group in range(ACTIVE):
        dx[group * stride] = change[group]


@kernel
def move(change: Table, origin: int, destination: int, people: Number) -> None:
    change[origin] -= people
    change[destination] += people


@kernel
def enter(size: Table, now: Record, p: Record, dx: Record) -> None:
    """FSW from outside replace those who leave the city. Only the professionals among them may have HIV."""
    growth = where(now.is_from_1992 > 0, p.growth_rate_1992_to_2002, p.growth_rate_to_1992)
    growth, population = where(now.is_from_2002 > 0, p.growth_rate_from_2002, growth), 0.0
    for group in range(GROUPS):
        population += size[group]
    for group in range(GROUPS):
        entrants = (growth + p.exit_rate[group]) * population * p.entry_share[group] + p.emigration[group] * size[group]
        dx.susceptible[group] += entrants
        if group == PROFESSIONAL:
            imported = now.incoming_fsw_prevalence * entrants
            dx.susceptible[group] -= imported
            dx.primary[group] += IMPORTED_PRIMARY * imported
            for stage in range(STAGES):
                dx.infected[UNDIAGNOSED, group, stage] += IMPORTED_LATER[stage] * imported
