"""Long runs of rows that look like another model's output, but are fitted as so many independent surveys."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from hivcal.inputs.readers.rows import Row, name_rows
from hivcal.inputs.study.targets import Target, Targets

MODELLERS = re.compile(r"modell?ed|spectrum|unaids|aidsinfo|thembisa|\bepp\b|\bgbd\b", re.IGNORECASE)
LEAST_BY_SOURCE, LEAST_BY_SHAPE = 5, 10  # years in a run
SMOOTH = 0.35  # of the roughness that its errors imply. Ten real surveys are as smooth under once in 100 times


def modelled_warnings(targets: Targets) -> list[str]:
    """Of rows that don't give their `data_kind`."""
    series: dict[tuple[str, str], list[tuple[Target, Row]]] = defaultdict(list)
    for target, origin in zip(targets.rows, targets.origins, strict=False):
        is_unmarked = target.data_kind == "survey" and not origin.row.text("data_kind")
        if is_unmarked and target.has_likelihood and not (target.site or target.has_learned_spread):
            series[target.subject, target.source].append((target, origin.row))
    warnings = []
    for (subject, source), members in series.items():
        rows, places = zip(*members, strict=True)
        years = len({row.year for row in rows})
        if years >= LEAST_BY_SOURCE and MODELLERS.search(source):
            reason = "by their source"
        elif years >= LEAST_BY_SHAPE and years == len(rows) and _roughness(rows) < SMOOTH:
            reason = "as they are far smoother than their errors allow"
        else:
            continue
        problem = (
            f"the {len(rows):,} figures of {subject} in {name_rows(place.index for place in places)} look like a "
            f"model's output, {reason}. Each is fitted as a survey of its own, so the fit may be far too sure of them"
        )
        fix = "Put model in a column data_kind, and they count as one curve. If they aren't, put survey or programme."
        warnings.append(str(places[0].error(None, problem, fix)))
    return warnings


def _roughness(rows: tuple[Target, ...]) -> float:
    """Each estimate's distance from the line through its neighbours, in standard errors (Gasser et al. 1986)."""
    years, estimates, errors = np.transpose([(row.year, row.estimate, row.standard_error) for row in rows])
    after = (years[1:-1] - years[:-2]) / (years[2:] - years[:-2])
    gaps = estimates[1:-1] - (1 - after) * estimates[:-2] - after * estimates[2:]
    variances = errors[1:-1] ** 2 + ((1 - after) * errors[:-2]) ** 2 + (after * errors[2:]) ** 2
    return float(np.sqrt(np.mean(gaps**2 / variances))) if np.ptp(estimates) else np.inf
