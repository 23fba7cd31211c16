"""The decision tree of mother-to-child transmission (Text S4), and the care that mothers enter through it."""

from hivcal.lanes import Number, Record, Shapes, Table, count, exp, keep_loops, kernel, log1p, minimum, scratch
from hivcal.models.age_and_risk.structure import AGES, BAND, FSW, LOW_WOMEN, MID_WOMEN
from hivcal.models.cote_divoire_2017.structure import (
    ANAL_FSW,
    CARES,
    DETECTED,
    FAILING,
    FERTILE_AGES,
    OVER_200,
    OVER_350,
    OVER_500,
    STAGES,
    SUPPRESSED,
    TREATED,
    UNDER_200,
    UNDETECTED,
)
from hivcal.models.staging import total, transfer, weighted

MOTHERS = (LOW_WOMEN, MID_WOMEN, FSW, ANAL_FSW)
MOTHER_GROUPS = len(MOTHERS)

CONSTANTS: Shapes = {"unprotected_risk": STAGES, "new_art_risk": (), "on_art_risk": ()}
RATES: Shapes = {
    "fertility": FERTILE_AGES,
    "prophylaxis_risk": STAGES,
    **dict.fromkeys(["tested_in_pregnancy", "given_prophylaxis", "given_art"], (MOTHER_GROUPS, FERTILE_AGES)),
}


@kernel
def by_breastfeeding(monthly: Number, p: Record) -> Number:
    return p.share_breastfed * (1 - exp(p.months_of_breastfeeding * log1p(-monthly)))


@kernel
def describe_births(p: Record) -> None:
    risk, below_350 = p.unprotected_risk, by_breastfeeding(p.monthly_cd4_below_350, p)
    risk[OVER_500] = risk[OVER_350] = p.peripartum_cd4_over_350 + by_breastfeeding(p.monthly_cd4_over_350, p)
    risk[OVER_200], risk[UNDER_200] = p.peripartum_cd4_200_350 + below_350, p.peripartum_cd4_below_200 + below_350
    p.new_art_risk = p.peripartum_new_art + by_breastfeeding(p.monthly_new_art, p)
    p.on_art_risk = p.peripartum_on_art + by_breastfeeding(p.monthly_on_art, p)


@kernel
def set_pregnancy_levers(now: Record, lever: Record) -> None:
    for mother in range(MOTHER_GROUPS):
        lever.prophylaxis_in_pregnancy[mother] = now.prophylaxis_in_pregnancy
        lever.art_in_pregnancy[mother] = now.art_in_pregnancy
        for age in range(FERTILE_AGES):
            tested = now.antenatal_testing_25_49 if BAND[age] else now.antenatal_testing_15_24
            lever.antenatal_testing[mother * FERTILE_AGES + age] = tested


@kernel
def set_pregnancy_rates(now: Record, p: Record, lever: Record) -> None:
    for age, fertility in enumerate((now.fertility_15_19, now.fertility_20_24, now.fertility_25_49)):
        now.fertility[age] = fertility * p.rr_fertility_with_hiv
    if count(now.is_testing > 0):
        risk, peripartum = now.prophylaxis_risk, now.peripartum_prophylaxis
        risk[OVER_500] = risk[OVER_350] = peripartum + by_breastfeeding(now.monthly_prophylaxis_cd4_over_350, p)
        risk[OVER_200] = risk[UNDER_200] = peripartum + by_breastfeeding(now.monthly_prophylaxis_cd4_below_350, p)
    for mother in range(MOTHER_GROUPS):
        art = lever.art_in_pregnancy[mother]
        prophylaxis = minimum(lever.prophylaxis_in_pregnancy[mother], 1 - art)
        for age in range(FERTILE_AGES):
            now.tested_in_pregnancy[mother, age] = tested = lever.antenatal_testing[mother * FERTILE_AGES + age]
            now.given_prophylaxis[mother, age], now.given_art[mother, age] = tested * prophylaxis, tested * art


@kernel
def give_birth(x: Record, cares: int, now: Record, p: Record, dx: Table, flow: Record) -> None:
    keep_loops()
    risk = scratch(STAGES, like=p)  # from a mother who isn't on ART, over the tree's three branches for her
    for mother in range(MOTHER_GROUPS):
        benefit = now.benefit[MOTHERS[mother]]
        for age in range(FERTILE_AGES):
            cell, fertility = MOTHERS[mother] * AGES + age, now.fertility[age]
            prophylaxis, art = now.given_prophylaxis[mother, age], now.given_art[mother, age]
            for stage in range(STAGES):
                risk[stage] = (1 - prophylaxis - art * benefit) * p.unprotected_risk[stage]
                risk[stage] += prophylaxis * now.prophylaxis_risk[stage] + art * benefit * p.new_art_risk

            mothers, infected = x.acute[cell], x.acute[cell] * risk[OVER_500]
            for care in range(cares):
                people = x.infected[care, cell]
                mothers += total(people)
                if TREATED <= care <= SUPPRESSED:
                    infected += benefit * p.on_art_risk * total(people) + (1 - benefit) * weighted(people, risk)
                else:
                    infected += weighted(people, risk)
            flow.births_with_hiv[cell], flow.infant_infections[cell] = fertility * mothers, fertility * infected

            if cares > DETECTED:
                found = fertility * (now.tested_in_pregnancy[mother, age] - art)
                transfer(found, x.infected[UNDETECTED, cell], dx[UNDETECTED, cell], dx[DETECTED, cell])
            if cares == CARES:
                for care in UNDETECTED, DETECTED, FAILING:
                    transfer(fertility * art, x.infected[care, cell], dx[care, cell], dx[TREATED, cell])
