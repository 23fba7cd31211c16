"""The groups, the states, and who has sex with whom."""

import numpy as np

from hivcal.lanes import Layout

CELLS = (
    *("professional_fsw", "part_time_fsw", "lower_risk_women", "former_fsw", "clients", "lower_risk_men"),
    *("women_not_yet_active", "men_not_yet_active"),
)
PROFESSIONAL, PART_TIME, LOW_WOMEN, FORMER, CLIENTS, LOW_MEN, INACTIVE_WOMEN, INACTIVE_MEN = range(8)
GROUPS, ACTIVE = 8, 6  # those who aren't yet active are all susceptible
IS_MAN = np.array([0, 0, 0, 0, 1, 1, 0, 1])

OVER_500, OVER_350, OVER_200, UNDER_200 = range(4)
STAGES = 4
UNDIAGNOSED, DIAGNOSED, ON_ART, DROPPED_OUT = range(4)
CARES = 4
STATE = Layout(susceptible=GROUPS, primary=ACTIVE, infected=(CARES, ACTIVE, STAGES))

COMMERCIAL, NONCOMMERCIAL = range(2)
KIND_LABELS = ("commercial heterosexual", "noncommercial heterosexual")
PAIRS = (
    (COMMERCIAL, PROFESSIONAL, CLIENTS),
    (COMMERCIAL, PART_TIME, CLIENTS),
    *((NONCOMMERCIAL, woman, CLIENTS) for woman in (PROFESSIONAL, PART_TIME, LOW_WOMEN, FORMER)),
    *((NONCOMMERCIAL, woman, LOW_MEN) for woman in (LOW_WOMEN, FORMER)),
)
# Pair i is route 2 i, in which the woman acquires, and route 2 i + 1, in which the man does.
ROUTES = 2 * len(PAIRS)
KIND, ACQUIRER, SOURCE = np.array([(kind, *way) for kind, a, b in PAIRS for way in ((a, b), (b, a))]).T.copy()
