"""From spending to coverage: c = S tanh(x / (u N S)), where u is the cost of the first person reached."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hivcal.analysis.streams import spread_percentiles
from hivcal.inputs.budgets.programmes import Programme, Programmes

NEARLY_ALL = 0.99  # of the most that a programme can cover: its coverage today, in a set where it would be more
FEWEST_PEOPLE = 1e-9  # so that a set in which nobody is eligible divides by something


@dataclass(frozen=True)
class CostCurves:
    """By set and programme. Of one that buys a number, `eligible` is the baseline's number. An overhead has NaN."""

    eligible: np.ndarray
    unit_cost: np.ndarray
    saturation: np.ndarray  # NaN where coverage is linear
    is_overstated: np.ndarray  # whether the table has it reach more people today than the set has

    def take(self, which: np.ndarray | slice) -> CostCurves:
        return replace(self, **{name: values[which] for name, values in vars(self).items()})

    def coverage(self, spending: np.ndarray) -> np.ndarray:
        if_linear = spending / (self.unit_cost * self.eligible)
        saturating = self.saturation * np.tanh(if_linear / self.saturation)
        return np.where(np.isnan(self.saturation), np.minimum(if_linear, 1.0), saturating)

    @property
    def scale(self) -> np.ndarray:
        """By programme: what it would cost to reach all that it can, if each person cost the same as the first."""
        to_reach_all = self.unit_cost * self.eligible * np.nan_to_num(self.saturation, nan=1.0)
        return np.median(np.nan_to_num(to_reach_all), axis=0)


def draw_estimates(programmes: Programmes, sets: int, seed: int) -> dict[str, np.ndarray]:
    """One value of each for each set, by the estimate's name."""
    drawn = {}
    for estimate in (one for programme in programmes.rows for one in programme.estimates):
        if isinstance(estimate.distribution, float):
            drawn[estimate.name] = np.full(sets, estimate.distribution)
        else:
            values = estimate.distribution.quantile(spread_percentiles(seed, estimate.name, sets))
            drawn[estimate.name] = np.clip(values, estimate.least, estimate.most)
    return drawn


def cost_curves(programmes: Programmes, eligible: np.ndarray, drawn: Mapping[str, np.ndarray]) -> CostCurves:
    """`eligible` is by set and programme, in the baseline of the year in which spending changes."""
    eligible = np.maximum(eligible, FEWEST_PEOPLE)
    unit_cost, saturation = np.full((2, *eligible.shape), np.nan)
    is_overstated = np.zeros(eligible.shape, bool)
    for index, programme in enumerate(programmes.rows):
        people = eligible[:, index]
        if programme.is_overhead:
            continue
        if programme.saturation:
            saturation[:, index] = drawn[programme.saturation.name]
        if programme.unit_cost:
            unit_cost[:, index] = drawn[programme.unit_cost.name]
        _refuse_if_nobody(programmes, programme, people)
        if programme.buys:
            if programme.spending:
                unit_cost[:, index] = programmes.today[list(programmes.pool_of(index))].sum() / people
        elif programme.reached or not programme.saturation:
            found = _through_todays_reach(programmes, programme, people, unit_cost[:, index], saturation[:, index])
            unit_cost[:, index], is_overstated[:, index] = found
    return CostCurves(eligible, unit_cost, saturation, is_overstated)


def _refuse_if_nobody(programmes: Programmes, programme: Programme, people: np.ndarray) -> None:
    is_new_number = programme.buys and not programme.spending
    if _is_usual(people <= FEWEST_PEOPLE) and not is_new_number:
        what = f"the baseline has no {programme.buys}" if programme.buys else f"nobody is eligible for {programme.name}"
        fix = "Check its population and the year. A new programme has a spending of 0, and a unit_cost."
        raise programmes.error(programme, "population", f"{what} in the year in which spending changes", fix)


def _through_todays_reach(
    programmes: Programmes, programme: Programme, people: np.ndarray, unit_cost: np.ndarray, saturation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The unit cost at which today's spending reaches today's number, and whether there are too few people for that."""
    reachable = people * np.nan_to_num(saturation, nan=1.0)
    reached = programme.reached or programme.spending / unit_cost
    share = reached / reachable
    is_overstated = share >= 1 if programme.saturation else share > 1
    if _is_usual(is_overstated):
        who = "are eligible, up to its saturation" if programme.saturation else "are eligible"
        problem = (
            f"{programme.name} reaches {np.median(reached):,.0f} people today, but in the fitted model only "
            f"{np.nanmedian(reachable):,.0f} {who}"
        )
        fix = "Check its population and its numbers. If returns fall off, give a unit_cost with a saturation."
        raise programmes.error(programme, "reached" if programme.reached else "unit_cost", problem, fix)
    share = np.where(is_overstated, NEARLY_ALL, share)
    if not programme.spending:
        return unit_cost, is_overstated
    return programme.spending / (reachable * (np.arctanh(share) if programme.saturation else share)), is_overstated


def _is_usual(holds: np.ndarray) -> bool:
    """What holds in most sets is the table's mistake. In a few, it is the fit's uncertainty."""
    return bool(holds.mean() > 0.5)
