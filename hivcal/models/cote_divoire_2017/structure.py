"""The ninth group and the states of care. The first eight groups are those of `age_and_risk`."""

import numpy as np

from hivcal.lanes import Layout
from hivcal.models.age_and_risk import structure as eight
from hivcal.models.age_and_risk.structure import AGES, BAND, COMMERCIAL, FSW, WOMAN

GROUP_NAMES = (
    *("lower_risk_women", "higher_risk_women", "fsw_without_anal_sex"),
    *("lower_risk_men", "higher_risk_men", "clients", "msmw", "msme", "fsw_with_anal_sex"),
)
ANAL_FSW, GROUPS = 8, 9
CELLS = GROUPS * AGES
SEX, IS_KEY = np.append(eight.SEX, WOMAN), np.append(eight.IS_KEY, 1)
MIXES_AS = np.append(np.arange(eight.GROUPS), FSW)  # clients choose among FSW without regard to anal sex
FERTILE_AGES = 3

OVER_500, OVER_350, OVER_200, UNDER_200 = range(4)  # the acute stage has no care, and is kept apart
STAGES = 4
UNDETECTED, DETECTED, TREATED, SUPPRESSED, FAILING = range(5)
CARES = 5
STATE = Layout(inactive=GROUPS, susceptible=CELLS, acute=CELLS, infected=(CARES, CELLS, STAGES))

# The links of the eight groups, and then the two commercial ones again for the ninth.
PAIRED_AS = np.append(np.arange(eight.LINKS), np.flatnonzero(eight.MARKET == COMMERCIAL))
LINKS = len(PAIRED_AS)
MARKET, ACTS = eight.MARKET[PAIRED_AS], eight.ACTS[PAIRED_AS]
ACQUIRER, SOURCE = (
    np.where((np.arange(LINKS) >= eight.LINKS) & (side[PAIRED_AS] == FSW), ANAL_FSW, side[PAIRED_AS])
    for side in (eight.ACQUIRER, eight.SOURCE)
)

# A slot is a link and the acquirer's age. Its twin is the first slot that has the same risks at baseline.
_KINDS = [
    (
        ACTS[link],
        SEX[ACQUIRER[link]],
        link >= eight.LINKS,
        BAND[age] if MARKET[link] == eight.NONCOMMERCIAL else BAND[age] == 0 == SEX[ACQUIRER[link]],
    )
    for link in range(LINKS)
    for age in range(AGES)
]
SLOTS, TWIN = len(_KINDS), np.array([_KINDS.index(kind) for kind in _KINDS])
DISTINCT, RISK_ROW = np.unique(TWIN, return_inverse=True)
RISK_ROWS = len(DISTINCT)
