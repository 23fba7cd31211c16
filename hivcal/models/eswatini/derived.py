"""The knots and series that follow from the parameters."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hivcal.engine import Knots, Series
from hivcal.engine.knots import NEVER
from hivcal.engine.sets import ParameterSets
from hivcal.models.eswatini import corner
from hivcal.models.eswatini.parameters import CONDOM_SERIES, PARAMETERS, cubic

DERIVED = [cubic("diagnosis_rate_men"), cubic("diagnosis_rate_fsw"), *corner.DERIVED]
LEVELLED = [p.name for p in PARAMETERS if isinstance(p, Series) and p.shape == "cubic" and p.name != "growth_rate"]


def derive(sets: ParameterSets, options: Mapping[str, bool]) -> dict[str, np.ndarray]:
    series = {name: Knots.of(sets, name) for name in LEVELLED}
    for name in CONDOM_SERIES:
        series[name] = series[name].with_knot(1996, sets["condom_use_ratio_1996"] * series[name].after(1996)[1])

    women, excess = series["diagnosis_rate_women"], Knots.of(sets, "diagnosis_excess_fsw")
    women = women.with_knot(2016, (1 + sets["diagnosis_increase_2016"]) * women.before(2016)[1])
    series["diagnosis_rate_women"] = women
    series["diagnosis_rate_men"] = women.times(Knots.of(sets, "diagnosis_ratio_men"))
    series["diagnosis_rate_fsw"] = women.times(replace(excess, values=1 + excess.values))

    columns = corner.find(sets, options)
    for name, knots in series.items():  # a distant knot makes each level off smoothly
        columns |= knots.with_knot(NEVER, knots.before(NEVER)[1]).columns(name)
    return columns
