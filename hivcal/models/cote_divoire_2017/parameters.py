"""The parameters and their valid ranges. The study's priors describe each one."""

from hivcal.engine import Parameter, Series, positive, share
from hivcal.models.age_and_risk.parameters import (
    AGE_MIXING,
    BANDS,
    BEHAVIOUR,
    DEMOGRAPHY,
    MIXING,
    SEXES,
    biology,
    condoms,
)

TESTING_SERIES = [f"testing_{sex}_{band}" for sex in SEXES for band in BANDS]
ANTENATAL_SERIES = [f"antenatal_testing_{band}" for band in BANDS[:2]]

ANAL_SEX = [*map(share, ("share_fsw_anal", "share_acts_anal", "rr_condom_use_anal"))]

CARE = [
    *(Series(name, shape="cubic") for name in TESTING_SERIES),
    *(Parameter(f"rr_testing_{who}", 1) for who in ("fsw", "msm", "aids")),
    *map(
        Parameter, ("art_initiation_rate", "suppression_rate", "failure_rate", "art_dropout_rate", "rr_art_dropout_kp")
    ),
    Series("art_initiation_scale"),
    *map(share, ("art_initiation_slope", "rr_transmission_treated", "rr_transmission_suppressed")),
    positive("rr_survival_on_art"),
]

PREGNANCY = [
    *(Series(f"fertility_{age}") for age in ("15_19", "20_24", "25_49")),
    Parameter("rr_fertility_with_hiv"),
    *(
        Series(name, 0, 1, shape="cubic")
        for name in (*ANTENATAL_SERIES, "prophylaxis_in_pregnancy", "art_in_pregnancy")
    ),
    share("share_breastfed"),
    Parameter("months_of_breastfeeding"),
    *(
        share(f"peripartum_{mother}")
        for mother in ("cd4_below_200", "cd4_200_350", "cd4_over_350", "new_art", "on_art")
    ),
    *(share(f"monthly_{mother}") for mother in ("cd4_below_350", "cd4_over_350", "new_art", "on_art")),
    Series("peripartum_prophylaxis", 0, 1, shape="step"),
    *(Series(f"monthly_prophylaxis_cd4_{side}_350", 0, 1, shape="step") for side in ("below", "over")),
]

PARAMETERS = [
    *(*AGE_MIXING, *DEMOGRAPHY, *BEHAVIOUR, *MIXING, *biology("rr_receptive_anal", "rr_insertive_anal")),
    *(*condoms("cubic"), *ANAL_SEX, *CARE, *PREGNANCY),
]
