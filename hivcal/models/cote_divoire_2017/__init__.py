"""The model of Maheu-Giroux et al. 2017, for Côte d'Ivoire. Texts S1 to S5 are those of its supplement."""

from hivcal.engine import Lever, Model, Route, Slot
from hivcal.models.age_and_risk import demography as ages
from hivcal.models.age_and_risk import disease, labels, mixing
from hivcal.models.age_and_risk.structure import AGE_NAMES, MARKET_LABELS
from hivcal.models.cote_divoire_2017 import care, demography, equations, pregnancy, transmission
from hivcal.models.cote_divoire_2017 import structure as s
from hivcal.models.cote_divoire_2017.parameters import ANTENATAL_SERIES, PARAMETERS, TESTING_SERIES

ROUTES = [
    Route(s.GROUP_NAMES[acquirer], s.GROUP_NAMES[source], MARKET_LABELS[market])
    for market, acquirer, source in zip(s.MARKET, s.ACQUIRER, s.SOURCE, strict=True)
]
BY_GROUP = [Slot(group) for group in s.GROUP_NAMES]
BY_ACQUIRER = [Slot(route.acquirer, route.source, route.partnership) for route in ROUTES]
MOTHERS = [s.GROUP_NAMES[group] for group in pregnancy.MOTHERS]
GROUPS = ["lower_risk_women", "higher_risk_women", "fsw", "lower_risk_men", "higher_risk_men", "clients", "msm"]
POPULATIONS = labels.populations(s.GROUP_NAMES)
POPULATIONS["higher_risk"] = POPULATIONS.pop("intermediate")

MODEL = Model(
    name="cote-divoire-2017",
    parameters=PARAMETERS,
    start_year=1970.0,
    seed_year="hiv_start_year",
    onsets={
        "is_testing": [*TESTING_SERIES, *ANTENATAL_SERIES],
        "is_treating": ["art_initiation_scale", "art_in_pregnancy"],
    },
    state=s.STATE,
    cells=[*labels.active_cells(s.GROUP_NAMES), *labels.inactive_cells(s.GROUP_NAMES)],
    populations=POPULATIONS,
    reported=["all", "women", "men", *GROUPS, "15-24", "15-49"],
    groups=GROUPS,
    routes=ROUTES,
    levers=[
        Lever(
            "condom_use", [Slot(f"{r.acquirer}_{age}", r.source, r.partnership) for r in ROUTES for age in AGE_NAMES]
        ),
        *(Lever(name, BY_ACQUIRER) for name in ("partners", "susceptibility")),
        Lever("transmission", [Slot(route.source, route.acquirer, route.partnership) for route in ROUTES]),
        Lever("testing", [Slot(cell) for cell in labels.active_cells(s.GROUP_NAMES)]),
        *(Lever(name, BY_GROUP) for name in ("art_initiation", "art_dropout")),
        Lever("viral_suppression", BY_GROUP, own_unit="relative", ceiling=1.0),
        Lever("art_effect", BY_GROUP, ceiling=1.0),
        Lever(
            "antenatal_testing",
            [Slot(f"{group}_{age}") for group in MOTHERS for age in AGE_NAMES[: s.FERTILE_AGES]],
            "proportion",
        ),
        *(Lever(f"{what}_in_pregnancy", [*map(Slot, MOTHERS)], "proportion") for what in ("prophylaxis", "art")),
    ],
    stocks=["susceptible", "undiagnosed", "diagnosed_untreated", "on_art", "suppressed"],
    flows=["infections", "deaths", "births_with_hiv", "infant_infections"],
    constants=ages.CONSTANTS
    | disease.CONSTANTS
    | mixing.CONSTANTS
    | transmission.CONSTANTS
    | care.CONSTANTS
    | pregnancy.CONSTANTS,
    rates=transmission.RATES | care.RATES | pregnancy.RATES,
    start=equations.start,
    seed=demography.seed,
    set_levers=equations.set_levers,
    set_rates=equations.set_rates,
    derivative=equations.derivative,
    census=equations.census,
    dormant_states=equations.dormant_states,
)
