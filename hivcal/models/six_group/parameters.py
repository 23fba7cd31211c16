"""The parameters and their valid ranges. The studies' priors describe each one."""

from hivcal.engine import Parameter, Series, positive, share

DEMOGRAPHY = [
    Parameter("start_year", 1900, 2100),
    positive("initial_population"),
    Series("population_growth_rate", -0.1, 1),
    share("female_entry_share"),
    Parameter("women_mortality_rate"),
    Parameter("men_mortality_rate"),
    Parameter("ageing_out_rate"),
    Parameter("older_msm_ageing_out_rate"),
    Parameter("msm_ageing_rate"),
    positive("fsw_duration"),
    positive("client_duration"),
    Parameter("fsw_recruitment_rate"),
    Parameter("client_recruitment_rate"),
    share("msm_entry_share"),
    share("fsw_target_share"),
    share("msm_target_share"),
    Parameter("client_commercial_partners"),
    share("young_msm_inactive_share"),
    *(share(f"seed_prevalence_{group}") for group in ("fsw", "clients", "msm", "lower_risk")),
]

BEHAVIOUR = [
    share("acts_are_per_partner"),
    Parameter("women_main_partners"),
    Parameter("women_casual_partners"),
    *(
        parameter
        for group in ("men", "client", "fsw", "msm_female")
        for kind in ("main", "casual")
        for parameter in (
            Parameter(f"{group}_{kind}_partners"),
            Parameter(f"{group}_{kind}_acts"),
            share(f"{group}_{kind}_anal_share"),
        )
    ),
    Parameter("client_activity_rr"),
    share("fsw_casual_new_share"),
    Parameter("fsw_commercial_partners"),
    share("commercial_anal_share"),
    Parameter("noncommercial_anal_rr"),
    *(
        Parameter(f"{group}_{what}")
        for group in ("msm_main", "young_msm_casual", "older_msm_casual")
        for what in ("partners", "acts")
    ),
    Series("msm_acts_rr"),
]

BIOLOGY = [
    share("receptive_vaginal_risk"),
    Parameter("insertive_vaginal_rr"),
    Parameter("receptive_anal_rr"),
    Parameter("insertive_anal_rr"),
    Series("early_epidemic_rr"),
    positive("acute_duration"),
    Parameter("acute_infectivity_rr"),
    positive("untreated_survival"),
    share("circumcised_share"),
    share("circumcision_efficacy"),
]

CONDOMS = [
    share("condom_efficacy"),
    share("condom_reporting_rr"),
    share("msm_condom_reporting_rr"),
    share("commercial_anal_condom_rr"),
    Parameter("msm_condom_plateau_year", 1900, 2100),
    *(
        Series(f"condom_{group}_{kind}", 0, 1)
        for group in ("lower_risk", "fsw", "msm", "msm_female")
        for kind in ("main", "casual")
    ),
    Series("condom_commercial", 0, 1),
]

TREATMENT = [
    Parameter("art_initiation_rate"),
    Series("art_period_rr"),
    Series("art_scale_up_rr"),
    Parameter("art_men_rr"),
    Parameter("art_fsw_rr"),
    Parameter("art_msm_rr"),
    Parameter("art_dropout_rate"),
    Series("suppressed_share_on_art", 0, 1),
    share("suppressed_mortality_rr"),
    share("suppressed_infectivity_rr"),
]

PARAMETERS = [*DEMOGRAPHY, *BEHAVIOUR, *BIOLOGY, *CONDOMS, *TREATMENT]
