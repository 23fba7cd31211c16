"""Entry, exit and movement between groups."""

from hivcal.lanes import Number, Record, Shapes, Table, kernel, ratio, zeros
from hivcal.models.six_group.structure import (
    CHRONIC,
    CLIENTS,
    FSW,
    GROUPS,
    MEN,
    OLDER_MSM,
    STATES,
    SUSCEPTIBLE,
    WOMEN,
    YOUNG_MSM,
)

CONSTANTS: Shapes = {
    "exit_rate": GROUPS,
    "to_fsw": (),
    "from_fsw": (),
    "to_clients": (),
    "from_clients": (),
    "to_msm": (),
}


@kernel
def populate(x: Table, growth: Number, p: Record) -> None:
    """Set the rates of exit and turnover, and start from the composition that they would hold without HIV."""
    p.exit_rate[WOMEN] = p.exit_rate[FSW] = p.women_mortality_rate + p.ageing_out_rate
    p.exit_rate[MEN] = p.exit_rate[CLIENTS] = p.exit_rate[YOUNG_MSM] = p.men_mortality_rate + p.ageing_out_rate
    p.exit_rate[OLDER_MSM] = p.men_mortality_rate + p.older_msm_ageing_out_rate
    women_renewal, men_renewal = p.exit_rate[WOMEN] + growth, p.exit_rate[MEN] + growth
    older_per_young = p.msm_ageing_rate / (p.exit_rate[OLDER_MSM] + growth)

    female, male = p.female_entry_share, 1 - p.female_entry_share
    client_share = ratio(p.fsw_target_share * female / male * p.fsw_commercial_partners, p.client_commercial_partners)
    other_men = 1 - client_share - p.msm_target_share
    p.from_fsw, p.from_clients = 1 / p.fsw_duration, 1 / p.client_duration
    p.to_fsw = p.fsw_recruitment_rate + (p.from_fsw + women_renewal) * p.fsw_target_share / (1 - p.fsw_target_share)
    p.to_clients = p.client_recruitment_rate + (p.from_clients + men_renewal) * client_share / other_men
    p.to_msm = (p.msm_ageing_rate + men_renewal) / (1 + older_per_young) * p.msm_target_share / other_men

    size = zeros(GROUPS, like=x)
    clients_per_man = p.to_clients / (p.from_clients + men_renewal)
    size[FSW] = female / women_renewal * p.to_fsw / (p.to_fsw + p.from_fsw + women_renewal)
    size[WOMEN] = female / women_renewal - size[FSW]
    size[MEN] = male * (1 - p.msm_entry_share) / (men_renewal * (1 + clients_per_man) + p.to_msm)
    size[CLIENTS] = clients_per_man * size[MEN]
    size[YOUNG_MSM] = (male * p.msm_entry_share + p.to_msm * size[MEN]) / (p.msm_ageing_rate + men_renewal)
    size[OLDER_MSM] = older_per_young * size[YOUNG_MSM]

    seed = zeros(GROUPS, like=x)
    seed[WOMEN] = seed[MEN] = p.seed_prevalence_lower_risk
    seed[YOUNG_MSM] = seed[OLDER_MSM] = p.seed_prevalence_msm
    seed[CLIENTS], seed[FSW] = p.seed_prevalence_clients, p.seed_prevalence_fsw
    total = 0.0
    for group in range(GROUPS):
        total += size[group]
    for group in range(GROUPS):
        people = size[group] * (p.initial_population / total)
        x[group, CHRONIC] = people * seed[group]
        x[group, SUSCEPTIBLE] = people - x[group, CHRONIC]


@kernel
def enter_and_exit(x: Table, size: Table, now: Record, p: Record, dx: Table) -> None:
    entrants = 0.0
    for group in range(GROUPS):
        entrants += (p.exit_rate[group] + now.population_growth_rate) * size[group]
        for state in range(STATES):
            dx[group, state] = -p.exit_rate[group] * x[group, state]
    men = (1 - p.female_entry_share) * entrants
    dx[WOMEN, SUSCEPTIBLE] += entrants - men
    dx[MEN, SUSCEPTIBLE] += (1 - p.msm_entry_share) * men
    dx[YOUNG_MSM, SUSCEPTIBLE] += p.msm_entry_share * men


@kernel
def turn_over(x: Table, p: Record, dx: Table) -> None:
    for state in range(STATES):
        move(dx, state, WOMEN, FSW, p.to_fsw * x[WOMEN, state] - p.from_fsw * x[FSW, state])
        move(dx, state, MEN, CLIENTS, p.to_clients * x[MEN, state] - p.from_clients * x[CLIENTS, state])
        move(dx, state, MEN, YOUNG_MSM, p.to_msm * x[MEN, state])
        move(dx, state, YOUNG_MSM, OLDER_MSM, p.msm_ageing_rate * x[YOUNG_MSM, state])


@kernel
def move(dx: Table, state: int, origin: int, destination: int, people: Number) -> None:
    dx[origin, state] -= people
    dx[destination, state] += people
