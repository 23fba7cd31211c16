"""The parameters and their valid ranges. The study's priors describe each one."""

from hivcal.engine import Parameter, Series, positive, share

FSW = ("professional_fsw", "part_time_fsw")
HSV2_GROUPS = ("professional_fsw", "other_women", "clients", "low_risk_men")

DEMOGRAPHY = [
    positive("initial_population"),
    *(Parameter(f"growth_rate_{period}", -0.1, 1) for period in ("to_1992", "1992_to_2002", "from_2002")),
    *map(share, ("share_women", "share_women_professional_fsw", "share_men_clients", "share_fsw_foreign")),
    Parameter("part_time_per_professional_fsw"),
    *(share(name.format(sex)) for name in ("share_{}_not_yet_active", "active_at_15_{}") for sex in ("women", "men")),
    *map(share, ("seed_prevalence_professional_fsw", "seed_prevalence_others")),
    *(Parameter(f"{rate}_{sex}") for rate in ("mortality", "debut_rate") for sex in ("women", "men")),
    *map(Parameter, ("ageing_rate", "fsw_exit_rate", "client_exit_rate")),
    Series("incoming_fsw_prevalence", 0, 1),
]

BEHAVIOUR = [
    share("commercial_balancing_switch"),
    *map(Series, ("commercial_partners_professional_fsw", "commercial_partners_clients")),
    Parameter("commercial_partners_part_time_fsw"),
    *(Parameter(f"noncommercial_partners_{who}") for who in (*FSW, "clients")),
    Series("noncommercial_partners_low_risk_men"),
    *(Parameter(f"commercial_acts_{who}") for who in FSW),
    *(Series(f"noncommercial_acts_{who}") for who in ("fsw", "low_risk")),
    *(Series(f"condom_commercial_{who}", 0, 1) for who in FSW),
    *(Series(f"condom_noncommercial_{who}", 0, 1) for who in (*FSW, "low_risk")),
]

BIOLOGY = [
    *map(share, ("transmission_per_act", "art_efficacy", "condom_efficacy")),
    *map(Parameter, ("rr_female_to_male", "rr_circumcision", "rr_primary", "rr_aids")),
    *(Parameter(f"rr_hsv2_{who}") for who in HSV2_GROUPS),
    *(share(f"hsv2_prevalence_{who}") for who in HSV2_GROUPS),
    *(positive(f"duration_{stage}") for stage in ("infection", "primary", "cd4_200_349", "cd4_below_200")),
    *map(Parameter, ("hiv_mortality_cd4_350_500", "hiv_mortality_cd4_200_349")),
]

CARE = [
    *map(share, ("viral_suppression", "viral_suppression_professional_fsw_from_2015", "art_slowing_rule")),
    positive("art_slowing_factor"),
    *(Series(f"testing_{who}", 0, 0.999) for who in ("professional_fsw", "other_women", "men")),
    *map(Parameter, ("rr_testing_cd4_below_200", "rr_art_uptake_men")),
    *(
        Parameter(f"art_{rate}_{who}")
        for rate in ("initiation", "dropout", "reinitiation")
        for who in ("professional_fsw", "others")
    ),
    share("art_early_access_cd4_200_349"),
    Parameter("art_start_year", 1900, 2200),
    *(Parameter(f"art_eligible_year_cd4_{stage}", 1900, 2200) for stage in ("200_349", "350_500", "above_500")),
]

PARAMETERS = [*DEMOGRAPHY, *BEHAVIOUR, *BIOLOGY, *CARE]
