"""Current partners (A.3.13), and log-linear mixing (A.3.16)."""

import numpy as np

from hivcal.lanes import (
    Number,
    Record,
    Shapes,
    Table,
    count,
    epsilon,
    keep_loops,
    kernel,
    maximum,
    ratio,
    scratch,
    where,
    zeros,
)
from hivcal.models.eswatini import variants
from hivcal.models.eswatini.demography import sex_work_partnerships
from hivcal.models.eswatini.structure import (
    CASUAL,
    GROUPS,
    HIGHER_RISK,
    KINDS,
    LEVELS,
    LOWER_RISK,
    LOWEST,
    MAIN,
    MEDIUM,
    MEN,
    ONE_OFF,
    REPEAT,
    WOMEN,
)

# The two levels of sex work have the same odds, so they are fitted as one block.
BLOCK, BLOCKS, SEX_WORK = np.array([0, 1, 2, 2] * 2), 3, 2
TOLERANCE, MOST_ROUNDS = 1e-8, 100

CONSTANTS: Shapes = {"partners": (KINDS, GROUPS), "odds": (2, BLOCKS, BLOCKS)}


@kernel
def count_partners(p: Record) -> None:
    """Those reported over a recall period are brought to those current by duration / (duration + recall) (A.20)."""
    main, casual = p.partners[MAIN], p.partners[CASUAL]
    main[LOWEST] = main[MEDIUM] = main[MEN + LOWEST] = p.main_partners_lowest
    casual[LOWEST] = casual[MEN + LOWEST] = p.casual_partners_lowest
    casual[MEDIUM] = p.casual_partners_medium_women
    casual[LOWER_RISK], casual[HIGHER_RISK] = p.casual_partners_fsw_lower, p.casual_partners_fsw_higher
    for level in LOWER_RISK, HIGHER_RISK:
        main[level], main[MEN + level] = p.main_partners_fsw, p.main_partners_ratio_clients * p.main_partners_lowest
        casual[MEN + level] = p.casual_partners_ratio_clients * p.casual_partners_medium_women
    for kind, duration in (MAIN, p.duration_main), (CASUAL, p.duration_casual):
        partners, unmatched = p.partners[kind], 0.0
        for level in range(LEVELS):
            women, men = p.share[WOMEN + level], p.share[MEN + level]
            weight = variants.casual_weight(p, women, men) if kind == CASUAL else women
            unmatched += partners[WOMEN + level] * weight - partners[MEN + level] * men
        partners[MEN + MEDIUM] = variants.balancing_partners(p, ratio(unmatched, p.share[MEN + MEDIUM]))
        for group in range(GROUPS):
            partners[group] *= duration / (duration + 1)

    one_off, repeat = p.partners[ONE_OFF], p.partners[REPEAT]
    current = variants.unique_repeat_clients(p) * p.duration_repeat / (p.duration_repeat + variants.MONTH)
    one_off[LOWER_RISK], one_off[HIGHER_RISK] = (
        p.monthly_one_off_clients_lower / 2,
        p.monthly_one_off_clients_higher / 2,
    )
    repeat[LOWER_RISK] = p.monthly_repeat_clients_lower * current
    repeat[HIGHER_RISK] = p.monthly_repeat_clients_higher * current
    demand = p.share[MEN + LOWER_RISK] + p.paid_acts_ratio_higher * p.share[MEN + HIGHER_RISK]
    for which, partnerships in enumerate(sex_work_partnerships(p)):
        p.partners[ONE_OFF + which, MEN + LOWER_RISK] = ratio(partnerships, demand)
        p.partners[ONE_OFF + which, MEN + HIGHER_RISK] = ratio(partnerships, demand) * p.paid_acts_ratio_higher

    for kind in MAIN, CASUAL:
        for women in range(BLOCKS):
            for men in range(BLOCKS):
                p.odds[kind, women, men] = 1.0
        p.odds[kind, SEX_WORK, SEX_WORK] = variants.mixing_odds(p, p.mixing_fsw_clients)
    p.odds[MAIN, LOWEST, LOWEST] = variants.mixing_odds(p, p.mixing_lowest)


@kernel
def mix(offered: Table, p: Record, contact: Table) -> None:
    """`contact` is a pair's partnerships over the product of its offers: by kind, women's block and men's block."""
    keep_loops()
    for kind in range(KINDS):
        offers, mean = zeros((2, BLOCKS), like=p), 0.0
        for group in range(GROUPS):
            offers[group // LEVELS, BLOCK[group]] += offered[kind, group]
            mean += offered[kind, group] / 2
        if kind < ONE_OFF:
            fit_margins(offers, p.odds[kind], ratio(1.0, mean), contact[kind])
        else:
            contact[kind, SEX_WORK, SEX_WORK] = ratio(1.0, mean)


@kernel
def fit_margins(offers: Table, odds: Table, at_random: Number, contact: Table) -> None:
    """Iterative proportional fitting (A.24). A lane stops when it is done, so its neighbours don't matter."""
    women, men = scratch(BLOCKS, like=odds), scratch(BLOCKS, like=odds)  # the scale of each row and each column
    all_women, all_men = offers[0, 0] + offers[0, 1] + offers[0, 2], offers[1, 0] + offers[1, 1] + offers[1, 2]
    for block in range(BLOCKS):
        women[block] = men[block] = 1.0
    is_open = all_women * all_men > 0
    for _ in range(MOST_ROUNDS):
        moved = rescale(men, all_women, offers[0], women, odds, is_open)
        moved = maximum(moved, rescale(women, all_men, offers[1], men, odds, is_open))
        is_open = is_open & (moved > maximum(100 * epsilon(moved), TOLERANCE))
        if not count(is_open):
            break
    for row in range(BLOCKS):
        for column in range(BLOCKS):
            contact[row, column] = at_random * odds[row, column] * women[row] * men[column]


@kernel
def rescale(scales: Table, whole: Number, offers: Table, others: Table, odds: Table, is_open: Number) -> Number:
    """Bring one sex back to its margins, given the other's offers and scales. Returns the largest relative change."""
    moved = 0.0
    for block in range(BLOCKS):
        met = 0.0
        for other in range(BLOCKS):
            met += odds[block, other] * offers[other] * others[other]  # the odds are symmetric
        moved = maximum(moved, abs(scales[block] * met - whole))
        scales[block] = where(is_open, whole / met, scales[block])
    return moved / whole
