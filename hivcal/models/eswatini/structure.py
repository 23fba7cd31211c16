"""The groups, the states, and who has sex with whom."""

import numpy as np

from hivcal.lanes import Layout

CELLS = (
    *("lowest_activity_women", "medium_activity_women", "lower_risk_fsw", "higher_risk_fsw"),
    *("lowest_activity_men", "medium_activity_men", "lower_risk_clients", "higher_risk_clients"),
)
LOWEST, MEDIUM, LOWER_RISK, HIGHER_RISK = range(4)
LEVELS, GROUPS = 4, 8
WOMEN, MEN = 0, LEVELS  # a group is one of these, plus a level of activity
SOURCES = np.array([(MEDIUM, LOWER_RISK), (LOWEST, LOWER_RISK), (LOWEST, HIGHER_RISK), (LOWER_RISK, LOWER_RISK)])

ACUTE, OVER_500, OVER_350, OVER_200, UNDER_200 = range(5)
STAGES = 5
UNDIAGNOSED, DIAGNOSED, EARLY_ART, SUPPRESSED, FAILED = range(5)
CARES = 5

MAIN, CASUAL, ONE_OFF, REPEAT = range(4)
KINDS = 4
KIND_LABELS = ("main noncommercial", "casual noncommercial", "one_off commercial", "repeat commercial")
KINDS_OF = np.array([2, 2, 4, 4] * 2)  # only FSW and clients have the last two
VAGINAL, ANAL = range(2)

# Each group has a row for everyone with HIV, and then a row for each of its kinds of partnership, which counts those
# partnerships in which transmission has occurred: the strata of A.2. The stratum with none is what is left over.
ROW = np.cumsum([0, *(1 + KINDS_OF)])
ROWS, LAYERS = int(ROW[GROUPS]), 1 + KINDS  # in all, and the most in one group
STATE = Layout(susceptible=GROUPS, infected=(CARES, ROWS, STAGES))

PAIRS = [
    (kind, woman, man)
    for kind in range(KINDS)
    for woman in range(WOMEN, MEN)
    for man in range(MEN, GROUPS)
    if kind < min(KINDS_OF[woman], KINDS_OF[man])
]
# Pair i is route 2 i, in which the woman acquires, and route 2 i + 1, in which the man does.
ROUTES = 2 * len(PAIRS)
KIND, ACQUIRER, SOURCE = np.array([(kind, *way) for kind, a, b in PAIRS for way in ((a, b), (b, a))]).T.copy()
