"""Rows whose `lognormal` likelihood gives another answer than the `log_error` that a statistician would mean by it."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from hivcal.inputs.distributions import log_of_lognormal
from hivcal.inputs.readers.rows import Row, name_rows
from hivcal.inputs.study.targets import Target, Targets

NOTABLE_SHIFT = 0.2  # in standard errors: a smaller one is hard to tell from a fit's own noise


def lognormal_warnings(targets: Targets) -> list[str]:
    """One for each series. Its rows all pull the same way, so a shift that is small beside one row's error adds up."""
    series: dict[str, list[tuple[Target, Row]]] = defaultdict(list)
    for target, origin in zip(targets.rows, targets.origins, strict=False):
        if target.has_likelihood and target.likelihood == "lognormal":
            series[target.subject].append((target, origin.row))
    warnings = []
    for subject, members in series.items():
        rows, places = zip(*members, strict=True)
        log_sds = np.array([log_of_lognormal(row.estimate, row.sd).sd for row in rows])
        # Another model's curve says about as much as one of its rows.
        weights = np.array([row.weight / (len(rows) if row.data_kind == "model" else 1) for row in rows])
        precision = (weights / log_sds**2).sum()
        log_shift = 1.5 * weights.sum() / precision  # each row peaks at exp(-1.5 s²) times its estimate
        if (shift := log_shift * math.sqrt(precision)) >= NOTABLE_SHIFT:
            problem = (
                f"lognormal pulls {subject} to {-math.expm1(-log_shift):.1%} below the estimates of "
                f"{name_rows(place.index for place in places)}, which is {shift:.1f} of their joint standard error"
            )
            fix = (
                "It is the form of some papers. If each estimate is the true value times an error, choose log_error, "
                f"with the sd of the log, which for this row is {log_sds[0]:.3g}."
            )
            warnings.append(str(places[0].error("likelihood", problem, fix)))
    return warnings
