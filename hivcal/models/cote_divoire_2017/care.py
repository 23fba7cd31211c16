"""Progression, testing and ART (Texts S2 and S5)."""

from hivcal.lanes import Number, Record, Shapes, Table, keep_loops, kernel, maximum, scratch
from hivcal.models.age_and_risk.demography import age_stages
from hivcal.models.age_and_risk.disease import describe_stages
from hivcal.models.age_and_risk.structure import ACUTE, AGES, BAND, FSW
from hivcal.models.cote_divoire_2017.structure import (
    CELLS,
    DETECTED,
    FAILING,
    GROUPS,
    IS_KEY,
    MIXES_AS,
    SEX,
    STAGES,
    SUPPRESSED,
    TREATED,
    UNDER_200,
    UNDETECTED,
)
from hivcal.models.staging import progress, store, transfer, transfer_by_stage

CONSTANTS: Shapes = {
    **dict.fromkeys(["later_stage_exit", "treated_mortality", "later_starting"], STAGES),
    "testing_by_stage": (GROUPS, STAGES),
}
RATES: Shapes = {
    "testing": CELLS,
    **dict.fromkeys(["starting_art", "dropping_out", "benefit", "suppression"], GROUPS),
    "fastest_in_care": (),
}


@kernel
def describe_disease(p: Record) -> None:
    """On ART people stay in their stage, and live `rr_survival_on_art` times as long as they would have from it."""
    describe_stages(p)
    survival = 0.0
    for stage in range(UNDER_200, -1, -1):
        p.later_stage_exit[stage], p.later_starting[stage] = p.stage_exit[1 + stage], p.starting_by_stage[1 + stage]
        survival += 1 / p.later_stage_exit[stage]
        p.treated_mortality[stage] = 1 / (survival * p.rr_survival_on_art)
    for group in range(GROUPS):
        for stage in range(STAGES):
            p.testing_by_stage[group, stage] = 1 + (stage == UNDER_200) * (p.rr_testing_aids - 1) / keenness(group, p)


@kernel
def keenness(group: int, p: Record) -> Number:
    return 1 + IS_KEY[group] * ((p.rr_testing_fsw if MIXES_AS[group] == FSW else p.rr_testing_msm) - 1)


@kernel
def set_care_levers(now: Record, p: Record, lever: Record) -> None:
    women = now.testing_women_15_24, now.testing_women_25_49, now.testing_women_50_59
    men = now.testing_men_15_24, now.testing_men_25_49, now.testing_men_50_59
    for group in range(GROUPS):
        lever.art_initiation[group] = p.art_initiation_rate * now.art_initiation_scale
        lever.art_dropout[group] = p.art_dropout_rate * p.rr_art_dropout_kp if IS_KEY[group] else p.art_dropout_rate
        for age in range(AGES):
            lever.testing[group * AGES + age] = keenness(group, p) * (men if SEX[group] else women)[BAND[age]]


@kernel
def set_care_rates(now: Record, p: Record, lever: Record) -> None:
    keep_loops()
    fastest = 0.0
    for group in range(GROUPS):
        now.starting_art[group], now.dropping_out[group] = lever.art_initiation[group], lever.art_dropout[group]
        now.benefit[group], now.suppression[group] = lever.art_effect[group], lever.viral_suppression[group]
        fastest = maximum(fastest, maximum(now.starting_art[group], now.dropping_out[group] + p.suppression_rate))
        for cell in range(group * AGES, (group + 1) * AGES):
            now.testing[cell] = lever.testing[cell]
            fastest = maximum(fastest, now.testing[cell] * p.testing_by_stage[group, UNDER_200])
    now.fastest_in_care = maximum(fastest + p.later_stage_exit[0], p.stage_exit[ACUTE])


@kernel
def age_and_progress(x: Table, cell: int, care: int, now: Record, p: Record, dx: Table) -> Number:
    """For one state of care. Returns its HIV deaths."""
    people, change = x[cell], scratch(STAGES, like=p)
    age_stages(x, cell, p, change)
    if TREATED <= care <= SUPPRESSED:
        benefit, stage_exit, deaths = now.benefit[cell // AGES], scratch(STAGES, like=p), 0.0
        for stage in range(STAGES):
            dying = benefit * p.treated_mortality[stage] * people[stage]
            change[stage] -= dying
            deaths += dying
            stage_exit[stage] = (1 - benefit) * p.later_stage_exit[stage]
        deaths += progress(people, stage_exit, change)
    else:
        deaths = progress(people, p.later_stage_exit, change)
    store(change, dx[cell])
    return deaths


@kernel
def detect(x: Table, cell: int, now: Record, p: Record, dx: Table) -> None:
    by_stage = p.testing_by_stage[cell // AGES]
    transfer_by_stage(now.testing[cell], by_stage, x[UNDETECTED, cell], dx[UNDETECTED, cell], dx[DETECTED, cell])


@kernel
def treat(x: Table, cell: int, now: Record, p: Record, dx: Table) -> None:
    starting, dropping = now.starting_art[cell // AGES], now.dropping_out[cell // AGES]
    for care in DETECTED, FAILING:
        transfer_by_stage(starting, p.later_starting, x[care, cell], dx[care, cell], dx[TREATED, cell])
    for care in TREATED, SUPPRESSED:
        transfer(dropping, x[care, cell], dx[care, cell], dx[DETECTED, cell])
    transfer(p.suppression_rate, x[TREATED, cell], dx[TREATED, cell], dx[SUPPRESSED, cell])
    transfer(p.failure_rate, x[SUPPRESSED, cell], dx[SUPPRESSED, cell], dx[FAILING, cell])
