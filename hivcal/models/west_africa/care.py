"""Progression, testing and ART."""

from hivcal.lanes import Number, Record, Shapes, Table, keep_loops, kernel, maximum, scratch, where
from hivcal.models.age_and_risk.demography import age_stages
from hivcal.models.age_and_risk.disease import describe_stages
from hivcal.models.age_and_risk.structure import (
    ACUTE,
    AGES,
    BAND,
    CELLS,
    FSW,
    GROUPS,
    IS_KEY,
    OVER_200,
    SEX,
    STAGES,
    UNDER_200,
)
from hivcal.models.staging import progress, store
from hivcal.models.west_africa.structure import DIAGNOSED, DROPPED_OUT, NEVER_TESTED, ON_ART, TESTED

CONSTANTS: Shapes = {
    "testing_by_stage": STAGES,
    **dict.fromkeys(["testing_if_never", "testing_if_positive"], 2),  # for others, and for key populations
}
RATES: Shapes = {
    **dict.fromkeys(["testing", "starting_art", "dropping_out"], CELLS),
    "suppression": GROUPS,
    "treated_stage_exit": (GROUPS, STAGES),
    "fastest_in_care": (),
}


@kernel
def describe_disease(p: Record) -> None:
    describe_stages(p)
    for stage in range(STAGES):
        p.testing_by_stage[stage] = where(stage == UNDER_200, p.rr_testing_aids, 1.0)
    p.testing_if_never[0], p.testing_if_never[1] = p.rr_testing_never_tested_other, p.rr_testing_never_tested_kp
    p.testing_if_positive[0], p.testing_if_positive[1] = p.rr_testing_positive_other, p.rr_testing_positive_kp


@kernel
def set_care_levers(now: Record, p: Record, lever: Record) -> None:
    women = now.testing_women_15_24, now.testing_women_25_49, now.testing_women_50_59
    men = now.testing_men_15_24, now.testing_men_25_49, now.testing_men_50_59
    for group in range(GROUPS):
        testing = now.is_testing * (p.testing_scale_men if SEX[group] else p.testing_scale_women)
        starting = p.art_initiation_rate * now.art_initiation_scale
        dropping = p.art_dropout_rate * where(now.is_from_2015 > 0, p.rr_art_dropout_from_2015, 1.0)
        if IS_KEY[group]:
            testing *= now.rr_testing_fsw if group == FSW else now.rr_testing_msm
            starting, dropping = starting * p.rr_art_initiation_kp, dropping * p.rr_art_dropout_kp
        lever.viral_suppression[group] = now.suppression_men if SEX[group] else now.suppression_women
        for age in range(AGES):
            cell = group * AGES + age
            lever.testing[cell] = testing * (men if SEX[group] else women)[BAND[age]]
            lever.art_initiation[cell], lever.art_dropout[cell] = starting, dropping


@kernel
def set_care_rates(now: Record, p: Record, lever: Record) -> None:
    """Whatever a scenario does, nobody is tested or treated before testing starts."""
    keep_loops()
    fastest = 0.0
    for group in range(GROUPS):
        now.suppression[group] = lever.viral_suppression[group]
        slowing = 1 - lever.art_effect[group] * (1 - 1 / p.rr_survival_on_art)
        for stage in range(STAGES):
            now.treated_stage_exit[group, stage] = p.stage_exit[stage] * where(stage >= OVER_200, slowing, 1.0)
        keenest = maximum(p.testing_if_positive[IS_KEY[group]] * maximum(p.rr_testing_aids, 1.0), 1.0)
        keenest *= maximum(p.testing_if_never[IS_KEY[group]], 1.0)
        for cell in range(group * AGES, (group + 1) * AGES):
            now.testing[cell] = now.is_testing * lever.testing[cell]
            now.starting_art[cell] = now.is_testing * lever.art_initiation[cell]
            now.dropping_out[cell] = now.is_testing * lever.art_dropout[cell]
            treating = now.starting_art[cell] + now.dropping_out[cell] + p.stage_exit[ACUTE]
            fastest = maximum(fastest, maximum(keenest * now.testing[cell] + p.stage_exit[ACUTE], treating))
    now.fastest_in_care = fastest


@kernel
def age_and_progress(x: Table, cell: int, stage_exit: Table, p: Record, dx: Table) -> Number:
    """For one care state of one cell. Returns its HIV deaths."""
    change = scratch(STAGES, like=p)
    age_stages(x, cell, p, change)
    deaths = progress(x[cell], stage_exit, change)
    store(change, dx[cell])
    return deaths


@kernel
def test_and_treat(x: Record, cell: int, now: Record, p: Record, dx: Record) -> None:
    is_key, people, change = IS_KEY[cell // AGES], x.infected, dx.infected
    never, dropping = p.testing_if_never[is_key], now.dropping_out[cell]
    first_tests = now.testing[cell] * never * x.susceptible[NEVER_TESTED, cell]
    dx.susceptible[NEVER_TESTED, cell] -= first_tests
    dx.susceptible[TESTED, cell] += first_tests
    positive_testing, starting_art = now.testing[cell] * p.testing_if_positive[is_key], now.starting_art[cell]
    for stage in range(STAGES):
        testing, starting = positive_testing * p.testing_by_stage[stage], starting_art * p.starting_by_stage[stage]
        first, repeat = testing * never * people[NEVER_TESTED, cell, stage], testing * people[TESTED, cell, stage]
        starts = starting * people[DIAGNOSED, cell, stage]
        net_returns = starting * people[DROPPED_OUT, cell, stage] - dropping * people[ON_ART, cell, stage]
        change[NEVER_TESTED, cell, stage] -= first
        change[TESTED, cell, stage] -= repeat
        change[DIAGNOSED, cell, stage] += first + repeat - starts
        change[ON_ART, cell, stage] += starts + net_returns
        change[DROPPED_OUT, cell, stage] -= net_returns


@kernel
def count_tests(x: Record, cell: int, now: Record, p: Record, count: Record) -> None:
    is_key, people = IS_KEY[cell // AGES], x.infected
    never = p.testing_if_never[is_key]
    count.tests_negative[cell] = now.testing[cell] * (
        never * x.susceptible[NEVER_TESTED, cell] + x.susceptible[TESTED, cell]
    )
    for stage in range(STAGES):
        aware = people[DIAGNOSED, cell, stage] + people[ON_ART, cell, stage] + people[DROPPED_OUT, cell, stage]
        keen = never * people[NEVER_TESTED, cell, stage] + people[TESTED, cell, stage] + p.rr_testing_diagnosed * aware
        count.tests_positive[cell] += (
            now.testing[cell] * p.testing_if_positive[is_key] * p.testing_by_stage[stage] * keen
        )
