"""The parameters and their valid ranges. The studies' priors describe each one."""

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
    year,
)

TESTING = [
    year("testing_start_year"),
    *(Series(f"testing_{sex}_{band}") for sex in SEXES for band in BANDS),
    *(Parameter(f"testing_scale_{sex}") for sex in SEXES),
    *(Series(f"rr_testing_{group}") for group in ("fsw", "msm")),
    *(Parameter(f"rr_testing_{what}_{who}") for what in ("positive", "never_tested") for who in ("kp", "other")),
    *(Parameter(f"rr_testing_{what}") for what in ("aids", "diagnosed")),
]

TREATMENT = [
    Parameter("art_initiation_rate"),
    share("art_initiation_slope"),
    Series("art_initiation_scale"),
    positive("rr_survival_on_art"),
    *map(Parameter, ("rr_art_initiation_kp", "art_dropout_rate", "rr_art_dropout_kp", "rr_art_dropout_from_2015")),
    *(Series(f"suppression_{sex}", 0, 1) for sex in SEXES),
]

PARAMETERS = [
    *(*AGE_MIXING, *DEMOGRAPHY, *BEHAVIOUR, Series("rr_acts_msm"), *MIXING),
    *(*biology("rr_male_to_male"), *condoms("linear"), *TESTING, *TREATMENT),
]
