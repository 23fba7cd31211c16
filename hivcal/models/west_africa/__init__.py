"""The model of Silhol et al. 2024, for Côte d'Ivoire, Mali and Senegal."""

from hivcal.engine import Lever, Model, Route, Slot
from hivcal.models.age_and_risk import demography as ages
from hivcal.models.age_and_risk import disease, labels, mixing
from hivcal.models.age_and_risk import structure as s
from hivcal.models.west_africa import care, demography, equations, transmission
from hivcal.models.west_africa.parameters import PARAMETERS
from hivcal.models.west_africa.structure import STATE, STATUS_NAMES

ROUTES = [
    Route(s.GROUP_NAMES[acquirer], s.GROUP_NAMES[source], s.MARKET_LABELS[market])
    for market, acquirer, source in zip(s.MARKET, s.ACQUIRER, s.SOURCE, strict=True)
]
BY_CELL = [Slot(cell) for cell in labels.active_cells(s.GROUP_NAMES)]
BY_GROUP = [Slot(group) for group in s.GROUP_NAMES]
BY_ACQUIRER = [
    Slot(f"{route.acquirer}_{age}", route.source, route.partnership) for route in ROUTES for age in s.AGE_NAMES
]
BY_SOURCE = [
    Slot(f"{route.source}_{age} {status}", route.acquirer, route.partnership)
    for route in ROUTES
    for age in s.AGE_NAMES
    for status in STATUS_NAMES
]

MODEL = Model(
    name="west-africa",
    parameters=PARAMETERS,
    start_year=1970.0,
    seed_year="hiv_start_year",
    switches={"has_hiv": "hiv_start_year", "is_testing": "testing_start_year", "is_from_2015": 2015.0},
    state=STATE,
    cells=[*labels.active_cells(s.GROUP_NAMES), *labels.inactive_cells(s.GROUP_NAMES)],
    populations=labels.populations(s.GROUP_NAMES),
    reported=["all", "women", "men", "msm", *s.GROUP_NAMES, "15-24", "15-49"],
    groups=[*s.GROUP_NAMES[: s.MSMW], "msm"],
    routes=ROUTES,
    levers=[
        Lever("condom_use", BY_ACQUIRER),
        Lever("partners", [Slot(route.acquirer, route.source, route.partnership) for route in ROUTES]),
        *(Lever(name, BY_CELL) for name in ("testing", "art_initiation", "art_dropout")),
        Lever("viral_suppression", BY_GROUP),
        Lever("art_effect", BY_GROUP, ceiling=1.0),
        Lever("susceptibility", BY_ACQUIRER),
        Lever("transmission", BY_SOURCE),
    ],
    stocks=[
        *("susceptible", *STATUS_NAMES, "suppressed"),
        *("ever_tested_negative", "ever_tested_positive", "tests_negative", "tests_positive"),
    ],
    constants=ages.CONSTANTS | disease.CONSTANTS | mixing.CONSTANTS | transmission.CONSTANTS | care.CONSTANTS,
    rates=transmission.RATES | care.RATES,
    start=equations.start,
    seed=demography.seed,
    set_levers=equations.set_levers,
    set_rates=equations.set_rates,
    derivative=equations.derivative,
    census=equations.census,
    dormant_states=equations.dormant_states,
)
