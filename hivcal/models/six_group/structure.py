"""The groups, the states, and who has sex with whom."""

from hivcal.engine import Route, Slot

CELLS = ("lower_risk_women", "lower_risk_men", "clients", "fsw", "young_msm", "older_msm")
WOMEN, MEN, CLIENTS, FSW, YOUNG_MSM, OLDER_MSM = range(6)
GROUPS = len(CELLS)
ALL_MEN = (MEN, CLIENTS, YOUNG_MSM, OLDER_MSM)

SUSCEPTIBLE, ACUTE, CHRONIC, TREATED = range(4)
STATES = 4

# Partnerships form in five markets. The first two are also the partnership types of the tables below.
MAIN, CASUAL, MAIN_BETWEEN_MEN, CASUAL_BETWEEN_MEN, COMMERCIAL = range(5)
MARKET_LABELS = (
    "main noncommercial heterosexual",
    "casual noncommercial heterosexual",
    "main noncommercial between_men",
    "casual noncommercial between_men",
    "commercial heterosexual",
)
MARKETS = len(MARKET_LABELS)

# One partner sets the behaviour of a woman and a man: the FSW if there is one, and otherwise the man.
AS_MEN, AS_CLIENTS, AS_FSW, AS_MSM = range(4)
BEHAVIOURS = 4
_SET_BY_MAN = {MEN: AS_MEN, CLIENTS: AS_CLIENTS, YOUNG_MSM: AS_MSM, OLDER_MSM: AS_MSM}

_HETEROSEXUAL = [(market, woman, man) for market in (MAIN, CASUAL) for woman in (WOMEN, FSW) for man in ALL_MEN]
_BETWEEN_MEN = [
    (market, *men)
    for market in (MAIN_BETWEEN_MEN, CASUAL_BETWEEN_MEN)
    for men in ((YOUNG_MSM, YOUNG_MSM), (YOUNG_MSM, OLDER_MSM), (OLDER_MSM, OLDER_MSM))
]
PAIRS = (*_HETEROSEXUAL, *_BETWEEN_MEN, (COMMERCIAL, FSW, CLIENTS))  # market, one partner, the other
BEHAVIOUR = tuple(AS_FSW if one == FSW else _SET_BY_MAN[other] for _, one, other in PAIRS)

# Each pair is a route in either direction: pair, market, who acquires, from whom.
ROUTES = tuple(
    (pair, market, *direction)
    for pair, (market, one, other) in enumerate(PAIRS)
    for direction in dict.fromkeys([(one, other), (other, one)])
)

GROUP_SLOTS = [Slot(cell) for cell in CELLS]
PAIR_SLOTS = [Slot(CELLS[one], CELLS[other], MARKET_LABELS[market]) for market, one, other in PAIRS]
NAMED_ROUTES = [Route(CELLS[acquirer], CELLS[source], MARKET_LABELS[market]) for _, market, acquirer, source in ROUTES]
