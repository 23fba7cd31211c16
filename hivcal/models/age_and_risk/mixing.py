"""Partnerships between cells.

Two cells form P = (d_i N_i)^(e_i) (d_j N_j)^(e_j) partnerships a year, where d is a cell's demand for the other and
the powers e add up to 1. The force of infection needs P / (N_i N_j). That is `p.pairing`, which is the product of the
demands' powers and never changes, times each cell's weight N^(e - 1).
"""

from hivcal.lanes import Number, Record, Shapes, Table, exp, flat, keep_loops, kernel, log, ratio, sqrt, where, zeros
from hivcal.models.age_and_risk.structure import (
    ACQUIRER,
    AGES,
    BAND,
    BETWEEN_MEN,
    CLIENTS,
    COMMERCIAL,
    FSW,
    GROUPS,
    LINKS,
    LOW_MEN,
    LOW_WOMEN,
    MAN,
    MARKET,
    MID_MEN,
    MID_WOMEN,
    MSME,
    MSMW,
    NONCOMMERCIAL,
    SEX,
    SOURCE,
    WOMAN,
)

CONSTANTS: Shapes = {"pairing": (LINKS, AGES, AGES)}  # by the acquirer's age, and then the source's


@kernel
def pair_cells(p: Record) -> None:
    keep_loops()
    by_age, by_group = zeros((2, AGES, AGES), like=p), zeros((GROUPS, GROUPS), like=p)
    read_age_mixing(p, by_age)
    demand_groups(p, by_group)
    for link in range(LINKS):
        one, other = ACQUIRER[link], SOURCE[link]
        for age in range(AGES):
            for other_age in range(AGES):
                if MARKET[link] == COMMERCIAL:
                    his, hers = (age, other_age) if one == CLIENTS else (other_age, age)
                    pairing = p.partners_clients_commercial * by_age[MAN, his, hers]
                elif MARKET[link] == BETWEEN_MEN:
                    own = by_group[one, other] * msm_age_share(p, age, other_age)
                    pairing = sqrt(own * by_group[other, one] * msm_age_share(p, other_age, age))
                else:
                    own = by_group[one, other] * by_age[SEX[one], age, other_age]
                    theirs = by_group[other, one] * by_age[SEX[other], other_age, age]
                    pairing = where(own * theirs > 0, own * (theirs / own) ** power(p, SEX[other]), 0.0)
                p.pairing[link, age, other_age] = pairing


@kernel
def read_age_mixing(p: Record, by_age: Table) -> None:
    """The model's first parameters are the two matrices. Each row is scaled to add up to 1."""
    for row in range(2 * AGES):
        total = 0.0
        for column in range(AGES):
            total += flat(p)[row * AGES + column]
        for column in range(AGES):
            flat(by_age)[row * AGES + column] = ratio(flat(p)[row * AGES + column], total)


@kernel
def demand_groups(p: Record, demand: Table) -> None:
    """Partners a year that someone in one group wants from another."""
    low, other, share = p.low_risk_partner_share_low, p.low_risk_partner_share_other, p.group_share
    for woman, partners, to_low in (
        (LOW_WOMEN, p.partners_low_women, low),
        (MID_WOMEN, p.partners_intermediate_women, other),
    ):
        demand[woman, LOW_MEN] = partners * to_low
        for man in MID_MEN, CLIENTS, MSMW:
            demand[woman, man] = (
                partners * (1 - to_low) * ratio(share[man], share[MID_MEN] + share[CLIENTS] + share[MSMW])
            )
    for man, partners, to_low in (
        (LOW_MEN, p.partners_low_men, low),
        (MID_MEN, p.partners_intermediate_men, other),
        (CLIENTS, p.partners_clients_noncommercial, other),
        (MSMW, p.partners_msmw * p.msmw_share_female_partners, other),
    ):
        demand[man, LOW_WOMEN], demand[man, MID_WOMEN] = partners * to_low, partners * (1 - to_low)
    for man, partners in (MSMW, p.partners_msmw * (1 - p.msmw_share_female_partners)), (MSME, p.partners_msme):
        demand[man, MSMW], demand[man, MSME] = partners * p.share_msmw, partners * (1 - p.share_msmw)


@kernel
def msm_age_share(p: Record, own: int, other: int) -> Number:
    return (1 - p.msm_age_mixing) * (own == other) + p.msm_age_mixing * p.age_share[other]


@kernel
def power(p: Record, sex: int) -> Number:
    return 1 - p.balance_weight_men if sex == WOMAN else p.balance_weight_men


@kernel
def weigh_cells(size: Table, p: Record, weight: Table) -> None:
    """By market and cell. An empty cell has no partnerships."""
    keep_loops()
    for group in LOW_WOMEN, MID_WOMEN, LOW_MEN, MID_MEN, CLIENTS, MSMW:
        for cell in range(group * AGES, (group + 1) * AGES):
            weight[NONCOMMERCIAL, cell] = log(size[cell]) * (power(p, SEX[group]) - 1)
    for group in LOW_WOMEN, MID_WOMEN, LOW_MEN, MID_MEN, CLIENTS, MSMW:  # apart, as shorter chains overlap better
        for cell in range(group * AGES, (group + 1) * AGES):
            weight[NONCOMMERCIAL, cell] = where(size[cell] > 0, exp(weight[NONCOMMERCIAL, cell]), 0.0)
    for age in range(AGES):
        weight[COMMERCIAL, FSW * AGES + age] = ratio(1.0, size[FSW * AGES + age])
        weight[COMMERCIAL, CLIENTS * AGES + age] = 1.0
        for cell in MSMW * AGES + age, MSME * AGES + age:
            weight[BETWEEN_MEN, cell] = ratio(1.0, sqrt(size[cell]))


@kernel
def usual_condom_use(market: int, age: int, now: Record, p: Record) -> Number:
    """Outside sex work and sex between men, it is that of the acquirer's age."""
    if market == COMMERCIAL:
        return now.condom_use_commercial * p.rr_condom_use_commercial
    if market == BETWEEN_MEN:
        return now.condom_use_msm
    return (now.condom_use_15_24, now.condom_use_25_49, now.condom_use_50_59)[BAND[age]]
