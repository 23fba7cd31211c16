"""The groups, ages and stages, and who has sex with whom."""

import numpy as np

GROUP_NAMES = (
    *("lower_risk_women", "intermediate_women", "fsw"),
    *("lower_risk_men", "intermediate_men", "clients", "msmw", "msme"),
)
LOW_WOMEN, MID_WOMEN, FSW, LOW_MEN, MID_MEN, CLIENTS, MSMW, MSME = range(8)
GROUPS = len(GROUP_NAMES)
WOMAN, MAN = range(2)
SEX = np.array([WOMAN] * 3 + [MAN] * 5)
IS_KEY = np.array([group in (FSW, MSMW, MSME) for group in range(GROUPS)], int)

AGE_NAMES = ("15_19", "20_24", "25_49", "50_59")
AGES, ADULT = 4, 2  # immigrants arrive aged 25 to 49
BAND = np.array([0, 0, 1, 2])  # some rates are the same from 15 to 24
CELLS = GROUPS * AGES  # a cell is group × AGES + age
AGE_BANDS = {
    "15-19": (0, 1),
    "20-24": (1, 2),
    "15-24": (0, 2),
    "25-49": (2, 3),
    "50-59": (3, 4),
    "15-49": (0, 3),
    "15-59": (0, 4),
}

ACUTE, OVER_500, OVER_350, OVER_200, UNDER_200 = range(5)
STAGES = 5

NONCOMMERCIAL, COMMERCIAL, BETWEEN_MEN = range(3)
MARKET_LABELS = ("noncommercial heterosexual", "commercial heterosexual", "noncommercial between_men")
MARKETS = len(MARKET_LABELS)
LOW_ACTS, OTHER_ACTS, COMMERCIAL_ACTS, MSM_ACTS = range(4)

_PAIRS = [
    *((NONCOMMERCIAL, woman, man) for woman in (LOW_WOMEN, MID_WOMEN) for man in (LOW_MEN, MID_MEN, CLIENTS, MSMW)),
    (COMMERCIAL, FSW, CLIENTS),
    *((BETWEEN_MEN, *men) for men in ((MSMW, MSMW), (MSMW, MSME), (MSME, MSME))),
]
_LINKS = [(market, *way) for market, one, other in _PAIRS for way in dict.fromkeys([(one, other), (other, one)])]


def _acts(market: int, acquirer: int, source: int) -> int:
    if market == NONCOMMERCIAL:
        return LOW_ACTS if {acquirer, source} == {LOW_WOMEN, LOW_MEN} else OTHER_ACTS
    return COMMERCIAL_ACTS if market == COMMERCIAL else MSM_ACTS


# A link is a pair of groups in one direction. Its twin is the first link with the same acts and the same risk in each.
LINKS = len(_LINKS)
MARKET, ACQUIRER, SOURCE = np.array(_LINKS).T.copy()
ACTS = np.array([_acts(*link) for link in _LINKS])
_KINDS = list(zip(ACTS, SEX[ACQUIRER], strict=True))
TWIN = np.array([_KINDS.index(kind) for kind in _KINDS])
