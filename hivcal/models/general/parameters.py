"""The general model's parameters: those that it always has, and those that a study's tables name."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from hivcal.engine import Parameter, Series, positive, share
from hivcal.models.general.structure import Structure

BEFORE_ANY_PARTNERS = 12  # the age from which activity rises


def trend(name: str) -> Series:
    return Series(name, shape="cubic")


def changing_share(name: str) -> Series:
    return Series(name, 0.0, 1.0, shape="cubic")


def age_difference(name: str) -> Parameter:
    return Parameter(name, -30.0, 30.0)


def peak_age(name: str) -> Parameter:
    return Parameter(name, BEFORE_ANY_PARTNERS, math.inf, open_low=True)


DEMOGRAPHY = (
    positive("population"),
    Series("growth_rate", -0.05, 0.1, shape="cubic"),
    positive("mortality_at_30"),
    positive("mortality_doubling"),
    share("seed_prevalence"),
    changing_share("infected_entrants"),
)
TRANSMISSION = (
    *map(share, ["risk_insertive_vaginal", "risk_receptive_anal", "risk_insertive_anal", "risk_injection"]),
    *map(Parameter, ["receptive_vaginal_ratio", "acute_excess_months"]),
    *map(Parameter, ["infectiousness_cd4_200_350", "infectiousness_cd4_below_200"]),
    *map(share, ["condom_efficacy", "circumcision_efficacy", "suppression_efficacy", "traditional_circumcision"]),
    changing_share("medical_circumcision"),
    *map(peak_age, ["women_peak_age", "men_peak_age"]),
    *map(positive, ["women_age_spread", "men_age_spread", "age_gap_sd"]),
)
DISEASE_AND_CARE = (
    *map(positive, ["duration_acute", "duration_cd4_over_350", "duration_cd4_200_350", "duration_cd4_below_200"]),
    *map(trend, ["testing_rate", "art_start_rate"]),
    *map(changing_share, ["eligible_cd4_over_350", "eligible_cd4_200_350", "suppressed_share"]),
    *map(Parameter, ["testing_ratio_cd4_below_200", "testing_ratio_negative", "art_dropout_rate"]),
    *map(Parameter, ["art_recovery", "art_mortality", "art_mortality_cd4_below_200"]),
)
ALWAYS = (*DEMOGRAPHY, *TRANSMISSION, *DISEASE_AND_CARE)

# The kind of parameter that each field of a group or a partnership may name.
KINDS: dict[str, Callable[[str], Parameter]] = {
    "share": share,
    "turnover": Parameter,
    "recruits_with_hiv": positive,
    "care": Parameter,
    "partners": Parameter,
    "acts": Parameter,
    "trend": trend,
    "condom_use": changing_share,
    "age_gap": age_difference,
}


def parameters_of(structure: Structure, always: Sequence[Parameter] = ALWAYS) -> list[Parameter]:
    rows = (*structure.groups, *structure.partnerships)
    named = [kind(name) for row in rows for key, kind in KINDS.items() if isinstance(name := vars(row).get(key), str)]
    return list(dict.fromkeys([*always, *named]))
