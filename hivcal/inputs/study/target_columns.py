"""The columns of a table of targets, and the other names that the field gives them."""

from hivcal.inputs.likelihoods import LIKELIHOODS

ASSAY = ("sensitivity", "specificity")
LEVELS = ("estimate", "ci_low", "ci_high", "min", "max")  # in the indicator's own unit
NUMBERS = (*LEVELS, "n", "sd", "shape", "weight", *ASSAY, "positives", "design_effect", "extra_sd", "dispersion")
COLUMNS = (
    *("indicator", "population", "versus", "partnership", "year", *LEVELS, "unit", "n", "sd", "shape", "weight"),
    *(*ASSAY, "positives", "design_effect", "likelihood", "use", "site", "error_group", "extra_sd"),
    *("any_of", "data_kind", "from_year", "dispersion", "source"),
)
WHOLE_INTERVAL = "ci"  # a column of cells such as 0.3-0.5, which is read but never written
NEEDS = {name: form.needs for name, form in LIKELIHOODS.items()}
USES = ("fit", "validate")
DATA_KINDS = ("survey", "programme", "model")

_CI = r"(95_?)?(ci|cl|ui|conf|confidence(_interval)?)(_?95)?"
HEADER_SYNONYMS = {
    "indicator": r"outcome|measure|indicateur|indicador",
    "year": r"(survey|study|calendar)_year|yr|time_period|ann[ée]e|a[ñn]o",
    "estimate": r"value|est|point_estimate|mean",
    "ci_low": rf"({_CI}_?)?(low|lower|lo|lb|ll|lwr)(_bound|_limit|_estimate)?(_?{_CI}|_?95)?|{_CI}_l|l_?{_CI}",
    "ci_high": rf"({_CI}_?)?(high|upper|hi|ub|ul|upr)(_bound|_limit|_estimate)?(_?{_CI}|_?95)?|{_CI}_[uh]|u_?{_CI}",
    WHOLE_INTERVAL: rf"{_CI}|(95_)?interval",
    "min": r"minimum",
    "max": r"maximum",
    "unit": r"units",
    "n": r"sample_size|denominator|(n_|number_)?tested|unweighted_n|n_unweighted",
    "sd": r"se|s_e|std?_?err(or)?|standard_(error|deviation)|std|std?_?dev",
    "positives": r"(n_|number_|hiv_)?positive|n_pos|numerator",
    "design_effect": r"deff",
}
INDICATOR_SYNONYMS = {
    "hiv_prevalence": "prevalence",
    "hiv_incidence": "incidence",
    "incidence_rate": "incidence",
    "art_coverage": "on_art",
    "population_size": "size",
    "new_infections": "infections",
    "new_hiv_infections": "infections",
    "hiv_deaths": "deaths",
    "aids_deaths": "deaths",
    "aids_related_deaths": "deaths",
    "plhiv": "number_with_hiv",
    "people_living_with_hiv": "number_with_hiv",
}
LIKELIHOOD_SYNONYMS = {"gaussian": "normal", "negbin": "negative_binomial", "t": "student_t", "student": "student_t"}
DATA_KIND_SYNONYMS = {
    "surveys": "survey",
    "program": "programme",
    "routine": "programme",
    "modelled": "model",
    "modeled": "model",
}
USE_SYNONYMS = {"validation": "validate", "calibration": "fit", "calibrate": "fit", "fitting": "fit"}
