"""What programmes pay out over the years. Coverage is held, so spending follows the baseline's eligible number."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hivcal.analysis.budgets.reconciling import Reconciled
from hivcal.engine.indicators import integral
from hivcal.engine.quantities import ZERO, Quantity
from hivcal.inputs.budgets.programmes import Programmes
from hivcal.inputs.budgets.spending import Timing


@dataclass(frozen=True)
class Payments:
    """By set, interval and programme. Less is `spent` than `budgeted` where too few people can be put on ART."""

    today: np.ndarray
    budgeted: np.ndarray
    spent: np.ndarray


def lengths_between(years: Sequence[float], discount: float) -> np.ndarray:
    """Each is discounted to the first year."""
    since, force = np.array(years) - years[0], math.log1p(discount)
    return -np.diff(np.exp(-force * since)) / force if force else np.diff(since)


def progress_between(timing: Timing, years: Sequence[float]) -> np.ndarray:
    return np.array([timing.progress((first + last) / 2) for first, last in pairwise(years)])


def person_years(programmes: Programmes, is_discounted: bool) -> list[Quantity]:
    """Of each programme's eligible people, or of the number that it buys."""
    counts = (programme.eligible.numerator if programme.eligible else (ZERO,) for programme in programmes.rows)
    return [integral(entries, is_discounted=is_discounted) for entries in counts]


def payments_of(
    reconciled: Reconciled,
    spending: np.ndarray,
    timing: Timing,
    years: Sequence[float],
    lengths: np.ndarray,
    usual: np.ndarray,
    actual: np.ndarray,
) -> Payments:
    """Between each two of the `years`, which must take in the timing's edges. `spending` is by programme.

    `usual` and `actual` are the `person_years` of the baseline and under this spending, by set, interval and
    programme. If they are discounted, so must the intervals' `lengths` be.
    """
    programmes, today = reconciled.programmes, reconciled.programmes.today
    is_flat = [one.is_overhead or (bool(one.buys) and not one.spending) for one in programmes.rows]
    years_paid = np.where(is_flat, lengths[:, None], usual / reconciled.curves.eligible[:, None])
    progress = progress_between(timing, years)
    budgeted = (today + progress[:, None] * (spending - today)) * years_paid

    spent = budgeted.copy()
    for pool in programmes.pools:
        multiple, added = reconciled.number_bought(pool, np.tile(spending, (len(usual), 1)))
        baseline, achieved = usual[:, :, pool[0]], actual[:, :, pool[0]]
        wanted = baseline + progress * ((multiple[:, None] - 1) * baseline + added[:, None] * lengths)
        unpaid = 0.0 if today[list(pool)].any() else baseline  # new programmes pay only for what they add
        used = np.divide(achieved - unpaid, wanted - unpaid, out=np.ones_like(wanted), where=wanted > unpaid)
        spent[:, :, pool] *= np.clip(used, 0, 1)[:, :, None]
    return Payments(today * years_paid, budgeted, spent)
