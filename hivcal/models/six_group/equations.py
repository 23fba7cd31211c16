"""The six-group model's kernels. `docs/models/six-group.md` states the same equations."""

from hivcal.lanes import Number, Record, Shapes, Table, kernel, maximum, zeros
from hivcal.models.six_group.demography import enter_and_exit, populate, turn_over
from hivcal.models.six_group.structure import ACUTE, CHRONIC, GROUPS, SUSCEPTIBLE, TREATED
from hivcal.models.six_group.transmission import (
    describe_partnerships,
    force_of_infection,
    set_condom_use,
    set_contacts,
)

CONSTANTS: Shapes = {"leaving_acute": (), "untreated_mortality": ()}
RATES: Shapes = {
    **dict.fromkeys(["art_initiation", "art_dropout", "suppression", "treated_mortality"], GROUPS),
    "fastest_after_infection": (),
}


@kernel
def start(x: Table, now: Record, p: Record) -> None:
    populate(x, now.population_growth_rate, p)
    describe_partnerships(p)
    p.leaving_acute, p.untreated_mortality = 1 / p.acute_duration, 1 / p.untreated_survival


@kernel
def set_levers(now: Record, p: Record, lever: Record) -> None:
    set_condom_use(now, p, lever.condom_use)
    initiation = p.art_initiation_rate * now.art_period_rr * now.art_scale_up_rr
    men, msm = initiation * p.art_men_rr, initiation * p.art_msm_rr
    for group, rate in enumerate((initiation, men, men, initiation * p.art_fsw_rr, msm, msm)):
        lever.art_initiation[group] = rate
        lever.art_dropout[group] = p.art_dropout_rate
        lever.viral_suppression[group] = now.suppressed_share_on_art
        lever.circumcision[group] = p.circumcised_share


@kernel
def set_rates(now: Record, p: Record, lever: Record) -> None:
    set_contacts(now, p, lever)
    fastest = maximum(p.leaving_acute, p.untreated_mortality)
    for group in range(GROUPS):
        now.art_initiation[group], now.art_dropout[group] = lever.art_initiation[group], lever.art_dropout[group]
        now.suppression[group] = lever.viral_suppression[group]
        benefit = lever.viral_suppression[group] * lever.art_effect[group]
        now.treated_infectivity[group] = 1 - benefit * (1 - p.suppressed_infectivity_rr)
        now.treated_mortality[group] = p.untreated_mortality * (1 - benefit * (1 - p.suppressed_mortality_rr))
        fastest = maximum(fastest, now.art_initiation[group] + now.art_dropout[group])
    now.fastest_after_infection = fastest


@kernel
def derivative(x: Table, now: Record, p: Record, dx: Table, flow: Record) -> Number:
    size, force = zeros(GROUPS, like=x), zeros(GROUPS, like=x)
    for group in range(GROUPS):
        size[group] = x[group, SUSCEPTIBLE] + x[group, ACUTE] + x[group, CHRONIC] + x[group, TREATED]
    force_of_infection(x, size, now, p, force, flow.by_route)
    enter_and_exit(x, size, now, p, dx)
    turn_over(x, p, dx)
    fastest = now.fastest_after_infection
    for group in range(GROUPS):
        flow.infections[group] = infect(x[group], force[group], p, dx[group])
        flow.deaths[group] = treat_and_die(x[group], group, now, p, dx[group])
        fastest = maximum(fastest, force[group])
    return fastest + maximum(p.from_fsw + p.to_fsw, p.from_clients + p.to_clients)


@kernel
def infect(x: Table, force: Number, p: Record, dx: Table) -> Number:
    infections, leaving_acute = force * x[SUSCEPTIBLE], p.leaving_acute * x[ACUTE]
    dx[SUSCEPTIBLE] -= infections
    dx[ACUTE] += infections - leaving_acute
    dx[CHRONIC] += leaving_acute
    return infections


@kernel
def treat_and_die(x: Table, group: int, now: Record, p: Record, dx: Table) -> Number:
    net_starts = now.art_initiation[group] * x[CHRONIC] - now.art_dropout[group] * x[TREATED]
    untreated_deaths, treated_deaths = p.untreated_mortality * x[CHRONIC], now.treated_mortality[group] * x[TREATED]
    dx[CHRONIC] -= net_starts + untreated_deaths
    dx[TREATED] += net_starts - treated_deaths
    return untreated_deaths + treated_deaths


@kernel
def census(x: Table, now: Record, p: Record, count: Record) -> None:
    for group in range(GROUPS):
        count.susceptible[group] = x[group, SUSCEPTIBLE]
        count.untreated[group] = x[group, ACUTE] + x[group, CHRONIC]
        count.on_art[group] = x[group, TREATED]
        count.suppressed[group] = now.suppression[group] * x[group, TREATED]
