"""The population in 1970, and how people enter, age and leave. Tables are by cell, or by cell and stage."""

from hivcal.lanes import Number, Record, Shapes, Table, kernel
from hivcal.models.age_and_risk.structure import (
    AGES,
    BAND,
    CLIENTS,
    FSW,
    GROUPS,
    LOW_MEN,
    LOW_WOMEN,
    MID_MEN,
    MID_WOMEN,
    MSME,
    MSMW,
)

CONSTANTS: Shapes = {"group_share": GROUPS, **dict.fromkeys(["age_share", "mortality", "ageing", "ageing_in"], AGES)}


@kernel
def describe_population(p: Record) -> None:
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


@kernel
def not_yet_active(now: Record, sex: int) -> Number:
    return now.not_yet_active_men if sex else now.not_yet_active_women


@kernel
def populate_group(group: int, share: Number, late: Number, p: Record, inactive: Table, susceptible: Table) -> None:
    """`late` is the share of those aged 15 to 19 who aren't yet sexually active."""
    for age in range(AGES):
        susceptible[group * AGES + age] = p.population_1970 * share * p.age_share[age]
    inactive[group] = late * susceptible[group * AGES]
    susceptible[group * AGES] -= inactive[group]


@kernel
def age_cells(x: Table, p: Record, dx: Table) -> None:
    """Set the changes by ageing and background deaths, of a state that has no stages."""
    for first in range(0, len(x), AGES):
        younger = 0.0
        for age in range(AGES):
            people = x[first + age]
            dx[first + age] = p.ageing_in[age] * younger - (p.mortality[age] + p.ageing[age]) * people
            younger = people


@kernel
def age_stages(x: Table, cell: int, p: Record, change: Table) -> None:
    """The same, for one cell's stages."""
    age = cell % AGES
    younger, leaving, ageing_in = x[cell - 1 if age else cell], p.mortality[age] + p.ageing[age], p.ageing_in[age]
    for stage in range(len(change)):
        change[stage] = ageing_in * younger[stage] - leaving * x[cell, stage]


@kernel
def count_leavers(group: int, waiting: Number, size: Table, hiv_deaths: Table, p: Record) -> tuple[Number, Number]:
    """A group's sexually active people, and how many it loses a year. `waiting` are those who aren't yet active."""
    first = group * AGES
    active, leavers = 0.0, p.mortality[0] * waiting + p.ageing[AGES - 1] * size[first + AGES - 1]
    for age in range(AGES):
        active += size[first + age]
        leavers += p.mortality[age] * size[first + age] + hiv_deaths[first + age]
    return active, leavers


@kernel
def admit(
    group: int, entrants: Number, late: Number, waiting: Number, p: Record, inactive: Table, susceptible: Table
) -> None:
    """The share `late` of entrants become active at 20. The two tables are changes."""
    inactive[group] = late * entrants - (p.mortality[0] + p.ageing[0]) * waiting
    susceptible[group * AGES] += (1 - late) * entrants
    susceptible[group * AGES + 1] += p.ageing[0] * waiting
