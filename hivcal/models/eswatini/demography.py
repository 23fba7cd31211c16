"""The groups' sizes, and the entry and turnover that would hold them steady without HIV (A.3.11, A.3.12)."""

import math

from hivcal.lanes import Number, Record, Shapes, Table, kernel, minimum, ratio, where
from hivcal.models.eswatini import variants
from hivcal.models.eswatini.structure import (
    ACUTE,
    GROUPS,
    HIGHER_RISK,
    LEVELS,
    LOWER_RISK,
    LOWEST,
    MEDIUM,
    MEN,
    OVER_350,
    OVER_500,
    ROW,
    SOURCES,
    UNDIAGNOSED,
    WOMEN,
)

ONE_OFF_ACTS = 12.0  # a year, in a partnership of one act that is taken to last a month
ROUNDING = 1e-9

CONSTANTS: Shapes = {"share": GROUPS, "exit_rate": ()}
RATES: Shapes = {
    "entry": GROUPS,  # for each person in the population
    "leaving": GROUPS,
    "joining": (GROUPS, 2),  # for each person in each of its two SOURCES
}


@kernel
def sex_work_partnerships(p: Record) -> tuple[Number, Number]:
    """Clients' current one-off and repeat partnerships, for each person in the population."""
    fsw, higher = p.share_women * p.share_women_fsw, p.share_fsw_higher_risk
    one_off = (1 - higher) * p.monthly_one_off_clients_lower + higher * p.monthly_one_off_clients_higher
    repeat = (1 - higher) * p.monthly_repeat_clients_lower + higher * p.monthly_repeat_clients_higher
    current = variants.unique_repeat_clients(p) * variants.current_repeat_partners_of_clients(p)
    return fsw * one_off / 2, fsw * repeat * current


@kernel
def group_shares(p: Record) -> tuple[Number, ...]:
    women, men = p.share_women, 1 - p.share_women
    one_off, repeat = sex_work_partnerships(p)
    fsw = women * p.share_women_fsw
    clients = (ONE_OFF_ACTS * one_off + p.acts_repeat * repeat) / p.paid_acts_per_client  # A.16
    return (
        women * (1 - p.share_women_non_lowest),
        women * p.share_women_non_lowest - fsw,
        fsw * (1 - p.share_fsw_higher_risk),
        fsw * p.share_fsw_higher_risk,
        men * (1 - p.share_men_medium) - clients,
        men * p.share_men_medium,
        clients * (1 - p.share_clients_higher_risk),
        clients * p.share_clients_higher_risk,
    )


@kernel
def populate(x: Record, p: Record) -> None:
    p.exit_rate = 1 / p.years_in_population + p.background_mortality
    for group, share in enumerate(group_shares(p)):
        p.share[group], x.susceptible[group] = share, share * p.initial_population


@kernel
def seed(x: Record, p: Record) -> None:
    for group in range(GROUPS):
        seeded, people = p.seed_prevalence * x.susceptible[group], x.infected[UNDIAGNOSED, ROW[group]]
        x.susceptible[group] -= seeded
        people[ACUTE] += seeded * p.seed_share_acute
        people[OVER_500] += seeded * (1 - p.seed_share_acute - p.seed_share_cd4_350_500)
        people[OVER_350] += seeded * p.seed_share_cd4_350_500


@kernel
def set_turnover(now: Record, p: Record) -> None:
    corner = flipped(p.corner_women, now.growth_rate, p.first_flip_women, p.second_flip_women)
    to_medium = variants.exit_to_medium(p, p.share_fsw_exit_to_medium, corner)
    balance_turnover(WOMEN, p.duration_sex_work, p.entry_ratio_fsw, to_medium, now, p)
    corner = flipped(p.corner_men, now.growth_rate, p.first_flip_men, p.second_flip_men)
    to_medium = variants.exit_to_medium(p, p.share_clients_exit_to_medium, corner)
    balance_turnover(MEN, p.duration_client, p.entry_ratio_clients, to_medium, now, p)


@kernel
def flipped(corner: Number, growth: Number, first_flip: Number, second_flip: Number) -> Number:
    corner = where(growth >= first_flip, 1 - corner, corner)
    return where(growth >= second_flip, 1 - corner, corner)


@kernel
def balance_turnover(sex: int, stay: Number, entry_ratio: Number, to_medium: Number, now: Record, p: Record) -> None:
    """A.18 in closed form, for those who `stay` so long in sex work. A draw that needs a negative rate fails."""
    lowest, medium, lower, higher = p.share[sex], p.share[sex + 1], p.share[sex + 2], p.share[sex + 3]
    entering, retiring = p.exit_rate + now.growth_rate, (1 / stay - p.exit_rate) * (lower + higher)
    direct = variants.entry_base(p, lower, higher) * minimum(entry_ratio, (now.growth_rate + 1 / stay) / entering)
    settling = p.turnover_medium_to_lowest * medium
    retiring_to_medium = minimum(to_medium * retiring, settling)
    cooling = (1 / p.duration_higher_risk - p.exit_rate) * higher
    starting = entering * (lower + higher - direct) + retiring

    # People who move a year, for each person in the population, from each level's two SOURCES.
    moves = (
        (settling, retiring - retiring_to_medium),
        (settling - retiring_to_medium, retiring_to_medium),
        (starting, cooling),
        (cooling + entering * higher, 0 * higher),
    )
    entrants = lowest + lower + higher - direct, medium, direct, 0 * higher
    least = minimum(minimum(minimum(starting, cooling), retiring), minimum(minimum(lowest, medium), entrants[LOWEST]))
    for level in LOWEST, MEDIUM, LOWER_RISK, HIGHER_RISK:
        now.entry[sex + level] = where(least > -ROUNDING, entering * entrants[level], math.nan)
        now.leaving[sex + level] += p.exit_rate
        for which in range(2):
            source = sex + SOURCES[level, which]
            now.joining[sex + level, which] = ratio(moves[level][which], p.share[source])
            now.leaving[source] += now.joining[sex + level, which]


@kernel
def source_of(group: int, which: int) -> int:
    return group - group % LEVELS + SOURCES[group % LEVELS, which]


@kernel
def renew_the_susceptible(x: Table, population: Number, now: Record, dx: Table) -> None:
    for group in range(GROUPS):
        dx[group] += now.entry[group] * population - now.leaving[group] * x[group]
        for which in range(2):
            dx[group] += now.joining[group, which] * x[source_of(group, which)]
