"""The parameters and their valid ranges. The studies' priors describe each one."""

import math

from hivcal.engine import Parameter, Series, positive, share

STAGE_NAMES = ("acute", "cd4_over_500", "cd4_350_500", "cd4_200_350", "cd4_under_200")
CONDOM_SERIES = [f"condom_use_{kind}" for kind in ("main", "casual", "one_off", "repeat")]


def cubic(name: str, high: float = math.inf) -> Series:
    return Series(name, 0, high, shape="cubic")


DEMOGRAPHY = [
    *map(positive, ("initial_population", "years_in_population")),
    Parameter("background_mortality"),
    Series("growth_rate", -0.02, 1, shape="cubic"),
    Parameter("seed_year", 1980, 2100),
    *map(share, ("seed_prevalence", "seed_share_acute", "seed_share_cd4_350_500")),
    *(share(f"share_{who}") for who in ("women", "women_fsw", "women_non_lowest", "men_medium")),
    *(share(f"share_{who}_{what}") for what in ("higher_risk", "exit_to_medium") for who in ("fsw", "clients")),
    *(positive(f"duration_{role}") for role in ("sex_work", "higher_risk", "client")),
    *map(Parameter, ("turnover_medium_to_lowest", "entry_ratio_fsw", "entry_ratio_clients")),
]

BEHAVIOUR = [
    *(Parameter(f"main_partners_{who}") for who in ("lowest", "fsw", "ratio_clients")),
    *(Parameter(f"casual_partners_{who}") for who in ("lowest", "medium_women", "fsw_lower", "fsw_higher")),
    Parameter("casual_partners_ratio_clients"),
    *(Parameter(f"monthly_{kind}_clients_{risk}") for risk in ("lower", "higher") for kind in ("one_off", "repeat")),
    *map(positive, ("paid_acts_per_client", "paid_acts_ratio_higher")),
    *map(Parameter, ("acts_main", "acts_ratio_casual")),
    positive("acts_repeat"),
    *(positive(f"duration_{kind}") for kind in ("main", "casual", "repeat")),
    share("share_anal"),
    Parameter("share_anal_ratio_sex_work"),
    *(Parameter(f"mixing_{who}", -math.inf) for who in ("lowest", "fsw_clients")),
    *(cubic(name, 1) for name in CONDOM_SERIES),
    *map(share, ("condom_use_ratio_1996", "condom_use_ratio_anal")),
    cubic("circumcision", 1),
]

BIOLOGY = [
    share("beta_per_act"),
    *(Parameter(f"beta_ratio_{stage}") for stage in ("acute", "cd4_200_350", "cd4_under_200")),
    *(Parameter(f"beta_ratio_receptive_{act}") for act in ("vaginal", "anal")),
    *(share(f"beta_ratio_{what}") for what in ("early_art", "condom", "circumcised_vaginal", "circumcised_anal")),
    *map(Parameter, ("gud_excess_susceptibility", "gud_excess_infectiousness", "gud_ratio_fsw_higher")),
    *map(share, ("gud_lowest", "gud_fsw_lower", "gud_medium_weight_on_lowest")),
    cubic("gud_trend"),
    *map(positive, ("duration_acute", "years_to_cd4_500", "duration_cd4_350_500", "duration_cd4_200_350")),
    *(Parameter(f"mortality_{what}") for what in (*STAGE_NAMES, "ratio_early_art", "ratio_suppressed")),
    *(Parameter(f"recovery_early_art_{stage}") for stage in STAGE_NAMES[2:]),
    Parameter("recovery_suppressed"),
]

CARE = [
    *map(Parameter, ("diagnosis_scale", "diagnosis_increase_2016")),
    cubic("diagnosis_rate_women"),
    *map(Series, ("diagnosis_ratio_men", "diagnosis_excess_fsw")),  # read only at the women's knots
    cubic("art_initiation_rate"),
    Parameter("art_initiation_ratio_fsw"),
    *(cubic(f"art_eligibility_{stage}") for stage in STAGE_NAMES),
    positive("duration_early_art"),
    *map(cubic, ("art_failure_rate", "resuppression_trend")),
    *map(Parameter, ("art_failure_ratio_men", "art_failure_ratio_fsw", "resuppression_rate")),
]

PARAMETERS = [*DEMOGRAPHY, *BEHAVIOUR, *BIOLOGY, *CARE]
