"""The parameters that the national model always has. A study's groups and partnerships name the others."""

from hivcal.engine import Parameter, positive, share
from hivcal.models.general.parameters import TRANSMISSION, changing_share, trend

DISEASE = (
    share("seed_prevalence"),
    *map(positive, ["duration_acute", "progression_ratio", "start_rate_halving_deaths", "child_mortality_ratio"]),
)
CARE = (
    *map(trend, ["testing_rate", "art_count_ratio", "art_mortality_trend"]),
    *map(changing_share, ["suppressed_share", "key_care_gap"]),
    *map(positive, ["testing_ratio_ill", "art_mortality_ratio", "unsuppressed_mortality_ratio"]),
    *map(positive, ["child_art_count_ratio", "child_care", "child_unsuppressed_odds"]),
    *map(Parameter, ["testing_ratio_negative", "art_dropout_rate"]),
    share("prep_efficacy"),
)
BIRTHS = (
    *map(positive, ["fertility_ratio", "clinic_odds_ratio", "mtct_ratio", "pmtct_count_ratio"]),
    *map(Parameter, ["breastfeeding_months", "postnatal_dropout"]),
    changing_share("pmtct_share"),
)
ALWAYS = (*DISEASE, *TRANSMISSION, *CARE, *BIRTHS)
