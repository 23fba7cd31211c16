"""Progression, diagnosis and ART."""

from hivcal.lanes import Number, Record, Shapes, kernel, log1p, maximum, where
from hivcal.models.cotonou.structure import (
    ACTIVE,
    CARES,
    DIAGNOSED,
    DROPPED_OUT,
    IS_MAN,
    ON_ART,
    OVER_200,
    OVER_350,
    OVER_500,
    PROFESSIONAL,
    STAGES,
    UNDER_200,
    UNDIAGNOSED,
)
from hivcal.models.staging import progress, transfer, transfer_by_stage

CONSTANTS: Shapes = {"leaving_primary": (), **dict.fromkeys(["stage_exit", "mortality", "testing_by_stage"], STAGES)}
RATES: Shapes = {
    **dict.fromkeys(["testing", "starting", "restarting", "dropping_out", "suppression"], ACTIVE),
    **dict.fromkeys(["treated_stage_exit", "treated_mortality"], (ACTIVE, STAGES)),
    "eligibility": STAGES,
    "fastest_in_care": (),
}


@kernel
def describe_disease(p: Record) -> None:
    early = p.duration_infection - p.duration_primary - p.duration_cd4_200_349 - p.duration_cd4_below_200
    p.leaving_primary = 1 / p.duration_primary
    p.stage_exit[OVER_500] = p.stage_exit[OVER_350] = 2 / early
    p.stage_exit[OVER_200], p.stage_exit[UNDER_200] = 1 / p.duration_cd4_200_349, 1 / p.duration_cd4_below_200
    p.mortality[OVER_350], p.mortality[OVER_200] = p.hiv_mortality_cd4_350_500, p.hiv_mortality_cd4_200_349
    for stage in range(STAGES):
        p.testing_by_stage[stage] = where(stage == UNDER_200, p.rr_testing_cd4_below_200, 1.0)


@kernel
def set_care_levers(now: Record, p: Record, lever: Record) -> None:
    """`art_initiation` has each group's first starts, and then its restarts."""
    for group in range(ACTIVE):
        tested = now.testing_men if IS_MAN[group] else now.testing_other_women
        starting, restarting, dropping = p.art_initiation_others, p.art_reinitiation_others, p.art_dropout_others
        suppressed, uptake = p.viral_suppression, where(IS_MAN[group] > 0, p.rr_art_uptake_men, 1.0)
        if group == PROFESSIONAL:
            tested, starting = now.testing_professional_fsw, p.art_initiation_professional_fsw
            restarting, dropping = p.art_reinitiation_professional_fsw, p.art_dropout_professional_fsw
            suppressed = where(now.is_from_2015 > 0, p.viral_suppression_professional_fsw_from_2015, suppressed)
        lever.testing[group], lever.art_dropout[group] = -log1p(-tested), dropping
        lever.art_initiation[group], lever.art_initiation[ACTIVE + group] = starting * uptake, restarting * uptake
        lever.viral_suppression[group] = suppressed


@kernel
def set_care_rates(now: Record, p: Record, lever: Record) -> None:
    eligible, fastest = now.eligibility, p.stage_exit[OVER_500]
    eligible[OVER_500], eligible[OVER_350] = now.has_art * now.treats_over_500, now.has_art * now.treats_over_350
    eligible[OVER_200] = now.has_art * where(now.treats_over_200 > 0, 1.0, p.art_early_access_cd4_200_349)
    eligible[UNDER_200] = now.has_art
    for group in range(ACTIVE):
        now.testing[group], now.dropping_out[group] = lever.testing[group], lever.art_dropout[group]
        now.starting[group], now.restarting[group] = lever.art_initiation[group], lever.art_initiation[ACTIVE + group]
        now.suppression[group] = suppressed = lever.viral_suppression[group]
        as_printed, as_fitted = (
            1 - suppressed + suppressed / p.art_slowing_factor,
            1 / (suppressed * p.art_slowing_factor),
        )
        slowing = 1 - lever.art_effect[group] * (1 - where(p.art_slowing_rule > 0.5, as_fitted, as_printed))
        for stage in range(STAGES):
            now.treated_stage_exit[group, stage] = slowing * p.stage_exit[stage]
            now.treated_mortality[group, stage] = slowing * p.mortality[stage]
        returning = now.restarting[group] + now.dropping_out[group] + now.treated_stage_exit[group, UNDER_200]
        testing = maximum(now.testing[group] * p.rr_testing_cd4_below_200, now.testing[group] + p.leaving_primary)
        fastest = maximum(fastest, maximum(testing, now.has_art * maximum(now.starting[group], returning)))
    now.fastest_in_care = fastest + p.stage_exit[UNDER_200]


@kernel
def progress_and_die(x: Record, group: int, now: Record, p: Record, dx: Record) -> Number:
    """Returns the group's HIV deaths."""
    deaths = 0.0
    for care in range(CARES):
        people, change = x.infected[care, group], dx.infected[care, group]
        deaths += progress(people, now.treated_stage_exit[group] if care == ON_ART else p.stage_exit, change)
        for stage in OVER_350, OVER_200:
            dying = (now.treated_mortality[group] if care == ON_ART else p.mortality)[stage] * people[stage]
            change[stage] -= dying
            deaths += dying
    return deaths


@kernel
def test_and_treat(x: Record, group: int, now: Record, p: Record, dx: Record) -> None:
    settled, found = p.leaving_primary * x.primary[group], now.testing[group] * x.primary[group]
    undiagnosed, diagnosed = dx.infected[UNDIAGNOSED, group], dx.infected[DIAGNOSED, group]
    on_art, dropped_out = dx.infected[ON_ART, group], dx.infected[DROPPED_OUT, group]
    dx.primary[group] -= settled + found
    undiagnosed[OVER_500] += settled
    diagnosed[OVER_500] += found
    transfer_by_stage(now.testing[group], p.testing_by_stage, x.infected[UNDIAGNOSED, group], undiagnosed, diagnosed)
    transfer_by_stage(now.starting[group], now.eligibility, x.infected[DIAGNOSED, group], diagnosed, on_art)
    transfer(now.dropping_out[group], x.infected[ON_ART, group], on_art, dropped_out)
    transfer(now.restarting[group], x.infected[DROPPED_OUT, group], dropped_out, on_art)
