"""The model of Silhol et al. 2024, for Côte d'Ivoire, Mali and Senegal."""

from collections.abc import Iterable

from hivcal.engine import Lever, Model, Route, Slot
from hivcal.models.west_africa import care, demography, equations, mixing, transmission
from hivcal.models.west_africa import structure as s
from hivcal.models.west_africa.parameters import PARAMETERS

ACTIVE = [[f"{group}_{age}" for age in s.AGE_NAMES] for group in s.GROUP_NAMES]
INACTIVE = [f"{group}_not_yet_active" for group in s.GROUP_NAMES]
AGE_BANDS = {
    "15-19": (0, 1),
    "20-24": (1, 2),
    "15-24": (0, 2),
    "25-49": (2, 3),
    "50-59": (3, 4),
    "15-49": (0, 3),
    "15-59": (0, 4),
}


def _active(groups: Iterable[int]) -> list[str]:
    return [cell for group in groups for cell in ACTIVE[group]]


def _whole(groups: Iterable[int]) -> list[str]:
    """With those who aren't yet sexually active, whom the labels of FSW, clients and MSM leave out."""
    return [cell for group in groups for cell in (*ACTIVE[group], INACTIVE[group])]


POPULATIONS = {
    "women": _whole(range(s.LOW_MEN)),
    "men": _whole(range(s.LOW_MEN, s.GROUPS)),
    **{s.GROUP_NAMES[group]: _whole([group]) for group in (s.LOW_WOMEN, s.MID_WOMEN, s.LOW_MEN, s.MID_MEN)},
    **{s.GROUP_NAMES[group]: _active([group]) for group in (s.FSW, s.CLIENTS, s.MSMW, s.MSME)},
    "msm": _active([s.MSMW, s.MSME]),
    "clients_and_msm": _active([s.CLIENTS, s.MSMW, s.MSME]),
    "lower_risk": _whole([s.LOW_WOMEN, s.LOW_MEN]),
    "intermediate": _whole([s.MID_WOMEN, s.MID_MEN]),
    **{
        band: [cell for cells in ACTIVE for cell in cells[first:last]] + INACTIVE * (first == 0)
        for band, (first, last) in AGE_BANDS.items()
    },
}
ROUTES = [
    Route(s.GROUP_NAMES[acquirer], s.GROUP_NAMES[source], s.MARKET_LABELS[market])
    for market, acquirer, source in zip(s.MARKET, s.ACQUIRER, s.SOURCE, strict=True)
]
BY_CELL = [Slot(cell) for cell in _active(range(s.GROUPS))]
BY_GROUP = [Slot(group) for group in s.GROUP_NAMES]
BY_ACQUIRER = [
    Slot(f"{route.acquirer}_{age}", route.source, route.partnership) for route in ROUTES for age in s.AGE_NAMES
]
BY_SOURCE = [
    Slot(f"{route.source}_{age} {status}", route.acquirer, route.partnership)
    for route in ROUTES
    for age in s.AGE_NAMES
    for status in s.STATUS_NAMES
]

MODEL = Model(
    name="west-africa",
    parameters=PARAMETERS,
    start_year=1970.0,
    seed_year="hiv_start_year",
    switches={"has_hiv": "hiv_start_year", "is_testing": "testing_start_year", "is_from_2015": 2015.0},
    state=s.STATE,
    cells=[*_active(range(s.GROUPS)), *INACTIVE],
    populations=POPULATIONS,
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
        *("susceptible", *s.STATUS_NAMES, "suppressed"),
        *("ever_tested_negative", "ever_tested_positive", "tests_negative", "tests_positive"),
    ],
    constants=demography.CONSTANTS | mixing.CONSTANTS | transmission.CONSTANTS | care.CONSTANTS,
    rates=transmission.RATES | care.RATES,
    start=equations.start,
    seed=demography.seed,
    set_levers=equations.set_levers,
    set_rates=equations.set_rates,
    derivative=equations.derivative,
    census=equations.census,
    dormant_states=equations.dormant_states,
)
