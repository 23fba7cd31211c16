"""The model of Geidelberg et al. 2021, for Cotonou, as Silhol et al. 2021 used it."""

from hivcal.engine import Lever, Model, Route, Slot
from hivcal.models.cotonou import care, demography, equations, transmission
from hivcal.models.cotonou import structure as s
from hivcal.models.cotonou.parameters import PARAMETERS

ACTIVE = s.CELLS[: s.ACTIVE]
ROUTES = [
    Route(s.CELLS[acquirer], s.CELLS[source], s.KIND_LABELS[kind])
    for kind, acquirer, source in zip(s.KIND, s.ACQUIRER, s.SOURCE, strict=True)
]
BY_ACQUIRER = [Slot(route.acquirer, route.source, route.partnership) for route in ROUTES]
BY_GROUP = [Slot(cell) for cell in ACTIVE]

MODEL = Model(
    name="cotonou",
    parameters=PARAMETERS,
    start_year=1986.0,
    switches={
        **{f"is_from_{year}": float(year) for year in (1992, 2002, 2015)},
        "has_art": "art_start_year",
        "treats_over_200": "art_eligible_year_cd4_200_349",
        "treats_over_350": "art_eligible_year_cd4_350_500",
        "treats_over_500": "art_eligible_year_cd4_above_500",
    },
    state=s.STATE,
    cells=s.CELLS,
    populations={
        "women": [cell for cell, is_man in zip(s.CELLS, s.IS_MAN, strict=True) if not is_man],
        "men": [cell for cell, is_man in zip(s.CELLS, s.IS_MAN, strict=True) if is_man],
        "fsw": ["professional_fsw", "part_time_fsw"],
        "lower_risk": ["lower_risk_women", "former_fsw", "lower_risk_men"],
        "not_yet_active": s.CELLS[s.ACTIVE :],
        "15-59": s.CELLS,
    },
    reported=["all", "women", "men", "fsw", *ACTIVE],
    groups=ACTIVE,
    routes=ROUTES,
    levers=[
        *(Lever(name, BY_ACQUIRER[::2]) for name in ("condom_use", "partners")),
        Lever("displaced_demand", [Slot("clients")], own_unit="proportion"),
        *(Lever(name, BY_GROUP) for name in ("testing", "art_dropout", "viral_suppression")),
        Lever("art_initiation", [Slot(cell, None, which) for which in ("starts", "restarts") for cell in ACTIVE]),
        Lever("art_effect", BY_GROUP, ceiling=1.0),
        Lever("circumcision", [*[None] * s.CLIENTS, *BY_GROUP[s.CLIENTS :]]),
        Lever("susceptibility", BY_ACQUIRER),
        Lever("transmission", [Slot(route.source, route.acquirer, route.partnership) for route in ROUTES]),
    ],
    stocks=["susceptible", "undiagnosed", "diagnosed_untreated", "on_art", "suppressed"],
    constants=demography.CONSTANTS | transmission.CONSTANTS | care.CONSTANTS,
    rates=transmission.RATES | care.RATES,
    start=equations.start,
    set_levers=equations.set_levers,
    set_rates=equations.set_rates,
    derivative=equations.derivative,
    census=equations.census,
)
