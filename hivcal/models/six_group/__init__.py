"""The six-group model of Mukandavire et al. 2018 (Dakar) and Silhol et al. 2021 (Yaoundé)."""

from hivcal.engine import Lever, Model, Slot
from hivcal.models.six_group import demography, equations, transmission
from hivcal.models.six_group.parameters import PARAMETERS
from hivcal.models.six_group.structure import ALL_MEN, CELLS, GROUP_SLOTS, GROUPS, NAMED_ROUTES, PAIR_SLOTS, STATES

MODEL = Model(
    name="six-group",
    parameters=PARAMETERS,
    start_year="start_year",
    state=(GROUPS, STATES),
    cells=CELLS,
    populations={
        "women": ["lower_risk_women", "fsw"],
        "men": [CELLS[group] for group in ALL_MEN],
        "msm": ["young_msm", "older_msm"],
        "lower_risk": ["lower_risk_women", "lower_risk_men"],
        "15-49": CELLS,
    },
    reported=["all", "women", "men", "msm", "lower_risk", *CELLS],
    groups=["lower_risk_women", "lower_risk_men", "fsw", "clients", "msm"],
    routes=NAMED_ROUTES,
    levers=[
        Lever("condom_use", PAIR_SLOTS),
        Lever("partners", PAIR_SLOTS),
        Lever("art_initiation", GROUP_SLOTS),
        Lever("art_dropout", GROUP_SLOTS),
        Lever("viral_suppression", GROUP_SLOTS),
        Lever("art_effect", GROUP_SLOTS, ceiling=1.0),
        Lever("circumcision", [slot if group in ALL_MEN else None for group, slot in enumerate(GROUP_SLOTS)]),
        Lever("susceptibility", [Slot(route.acquirer, route.source, route.partnership) for route in NAMED_ROUTES]),
        Lever("transmission", [Slot(route.source, route.acquirer, route.partnership) for route in NAMED_ROUTES]),
    ],
    stocks=["susceptible", "untreated", "on_art", "suppressed"],
    constants=demography.CONSTANTS | transmission.CONSTANTS | equations.CONSTANTS,
    rates=transmission.RATES | equations.RATES,
    start=equations.start,
    set_levers=equations.set_levers,
    set_rates=equations.set_rates,
    derivative=equations.derivative,
    census=equations.census,
)
