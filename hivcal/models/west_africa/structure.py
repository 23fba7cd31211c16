"""The states of care."""

import numpy as np

from hivcal.lanes import Layout
from hivcal.models.age_and_risk.structure import CELLS, GROUPS, STAGES

NEVER_TESTED, TESTED, DIAGNOSED, ON_ART, DROPPED_OUT = range(5)
CARES = 5
STATUS_NAMES = ("undiagnosed", "diagnosed_untreated", "on_art")
UNAWARE, AWARE, TREATED = range(3)
STATUS = np.array([UNAWARE, UNAWARE, AWARE, TREATED, AWARE])

# Until testing starts, all the infected are never tested. The other care states come last, so that they can be skipped.
STATE = Layout(inactive=GROUPS, susceptible=(2, CELLS), infected=(CARES, CELLS, STAGES))
