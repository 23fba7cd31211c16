"""Births, pregnant women, and transmission to children. Equations 14 to 18.

The figures are Spectrum's defaults (version 6.35), with its seven CD4 stages merged into four.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from hivcal.flows import Axis, State, Value, exp, maximum, minimum, rate, ratio, total, where
from hivcal.models.national.people import CHILD_GROUPS, NEWBORN, REGIMENS, Nation
from hivcal.models.national.programme import carried_on

# Fertility over that of women without HIV, from each age on, and by stage.
FERTILITY_UNTREATED = {15: 1.24, 20: 0.86, 25: 0.83, 30: 0.82, 35: 0.60, 50: 0.0}
FERTILITY_ON_ART = {15: 1.09, 20: 1.01, 25: 0.92, 30: 0.81, 35: 0.64, 50: 0.0}
FERTILITY_BY_STAGE = (0.98, 0.85, 0.61, 0.35)
SHARE_OF_BOYS = 0.507
PREGNANCY_YEARS = 0.75
SUBGROUPS = PREGNANT, AT_CLINICS = "pregnant_women", "antenatal_clinics"


class Risk(NamedTuple):
    """Of passing HIV to a child."""

    at_birth: Value | float
    each_month: Value | float  # of breastfeeding


UNTREATED = (Risk(0.15, 0.0051), Risk(0.27, 0.0081), Risk(0.37, 0.0089), Risk(0.37, 0.0089))  # by stage
ON_REGIMEN = (Risk(0.075, 0.0065), Risk(0.031, 0.0019), Risk(0.019, 0.0013))  # as REGIMENS lists them
ON_ART_BEFORE = Risk(0.0026, 0.00023)
NEWLY_INFECTED_IN_PREGNANCY, NEWLY_INFECTED_WHILE_FEEDING = 0.181, 0.269
RETAINED_AT_BIRTH = 0.95
MOST_COVERED = 0.97  # of untreated pregnant women, as some never reach a clinic. Assumed
SHARE_FAST = 0.5  # of infected children


def add_births(people: Nation, art_effect: Value) -> None:
    model, p = people.model, people.p
    per_woman = _births_per_woman(people)
    _add_pregnant_women(people, per_woman)
    births = {state: each * state["women"] for state, each in per_woman.items()}
    untreated = births[people.undiagnosed] + births[people.diagnosed]
    untreated += people.stage.by(cd4_over_350=1, otherwise=0) * births[people.acute]
    with_hiv = total(untreated, births[people.on_art], by=people.cells)

    months = _breastfeeding_months(people)
    covered = model.lever("pmtct", _usual_pmtct(people, untreated.sum(), with_hiv.sum()), "women", unit="proportion")
    unprotected = _by_label(people.stage, UNTREATED)
    on_regimen = _transmitted(people, _regimens_risk(people), unprotected, months, RETAINED_AT_BIRTH)
    off_art = covered * on_regimen + (1 - covered) * _transmitted(people, unprotected, unprotected, months, 0)
    on_art = _transmitted(people, ON_ART_BEFORE, unprotected, months, RETAINED_AT_BIRTH * art_effect)
    incidence = ratio(people.acute / p.duration_acute, people.susceptible)
    if_newly_infected = NEWLY_INFECTED_IN_PREGNANCY * PREGNANCY_YEARS + NEWLY_INFECTED_WHILE_FEEDING * months / 12
    infants = p.mtct_ratio * total(
        off_art * untreated,
        on_art * births[people.on_art],
        if_newly_infected * incidence * births[people.susceptible],
        by=people.cells,
    )
    model.count_yearly("births_with_hiv", with_hiv)
    model.count_yearly("infant_infections", infants)

    of_sex = people.group.by(
        {CHILD_GROUPS["men"]: SHARE_OF_BOYS, CHILD_GROUPS["women"]: 1 - SHARE_OF_BOYS}, otherwise=0
    )
    newborn = of_sex * people.age.by({NEWBORN: 1}, otherwise=0)
    born, infected = newborn * total(*births.values()), newborn * infants.sum()
    model.enter(people.susceptible, born - infected)
    model.enter(people.fast, SHARE_FAST * infected)
    model.enter(people.slow, (1 - SHARE_FAST) * infected)
    model.count_yearly("infections", infected)


def _births_per_woman(people: Nation) -> dict[State, Value]:
    """HIV changes who gives birth, but not how many births an age has."""
    p = people.p

    def from_each_age(table: Mapping[int, float]) -> Value:
        return people.by_adult_age(lambda band: table[max(age for age in table if age <= band.start)])

    untreated = p.fertility_ratio * from_each_age(FERTILITY_UNTREATED)
    by_stage = untreated * people.stage.by(FERTILITY_BY_STAGE)
    relative = {
        people.susceptible: from_each_age({15: 1.0, 50: 0.0}),
        people.acute: untreated,
        people.undiagnosed: by_stage,
        people.diagnosed: by_stage,
        people.on_art: p.fertility_ratio * from_each_age(FERTILITY_ON_ART),
    }
    women = {state: state["women"].sum(people.group) for state in relative}
    weighted = total(*(relative[state] * women[state] for state in relative), by=[people.age])
    fertility = people.model.table("fertility", people.age, default=0.0, kind=rate)
    without_hiv = fertility * ratio(people.size["women"].sum(people.group), weighted)
    return {state: without_hiv * factor for state, factor in relative.items()}


def _add_pregnant_women(people: Nation, per_woman: Mapping[State, Value]) -> None:
    """Clinics that were chosen for surveillance see pregnant women whose odds of having HIV aren't the country's."""
    for state, births in per_woman.items():
        bias = 1 if state is people.susceptible else people.p.clinic_odds_ratio
        people.model.subgroup(PREGNANT, state["women"], PREGNANCY_YEARS * births)
        people.model.subgroup(AT_CLINICS, state["women"], PREGNANCY_YEARS * bias * births)


def _breastfeeding_months(people: Nation) -> Value:
    given = people.model.table("breastfeeding_months", default=-1.0)
    return where(given >= 0, given, people.p.breastfeeding_months)


def _usual_pmtct(people: Nation, untreated: Value, with_hiv: Value) -> Value:
    """The share of untreated pregnant women who get drugs: those whom the programme counts, less those on ART."""
    model, p = people.model, people.p
    number, coverage = model.table("pmtct_number", default=0.0), model.table("pmtct_coverage", default=0.0)
    missed = with_hiv - p.pmtct_count_ratio * (number + coverage * with_hiv)
    counted = minimum(maximum(1 - ratio(missed, untreated), 0), MOST_COVERED)
    share = where(model.table("pmtct_counted", default=0.0) > 0, counted, p.pmtct_share)
    return carried_on(model, "recent_pmtct_share", share, number.known)


def _regimens_risk(people: Nation) -> Risk:
    regimen = Axis("regimen", REGIMENS)
    mix, risks = people.model.table("pmtct_regimens", regimen, default=0.0), _by_label(regimen, ON_REGIMEN)
    return Risk((mix * risks.at_birth).sum(), (mix * risks.each_month).sum())


def _by_label(axis: Axis, risks: tuple[Risk, ...]) -> Risk:
    return Risk(axis.by([risk.at_birth for risk in risks]), axis.by([risk.each_month for risk in risks]))


def _transmitted(people: Nation, protected: Risk, unprotected: Risk, months: Value, retained: Value | float) -> Value:
    """The chance for a mother, a share `retained` of whom are on their drugs at the birth. More stop each month."""
    stopped = maximum(people.p.postnatal_dropout * months, 1e-9)
    while_feeding = retained * (1 - exp(-stopped)) / stopped
    at_birth = retained * protected.at_birth + (1 - retained) * unprotected.at_birth
    each_month = while_feeding * protected.each_month + (1 - while_feeding) * unprotected.each_month
    return 1 - (1 - at_birth) * exp(-months * each_month)
