"""A budget's question, set up on a posterior: the reconciled programmes, the sets to choose and to judge on."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from hivcal.analysis.budgets.lockstep import Outcome
from hivcal.analysis.budgets.outcomes import Outcomes
from hivcal.analysis.budgets.projection import Projector, Workshop
from hivcal.analysis.budgets.reconciling import reconciled_in
from hivcal.analysis.budgets.search import SMOOTH, STEERED, Search
from hivcal.analysis.budgets.splits import Bounds
from hivcal.analysis.scenarios.past import Past
from hivcal.analysis.streams import stream
from hivcal.errors import HivcalError
from hivcal.inputs.budgets.question import BudgetQuestion
from hivcal.inputs.budgets.spending import Timing
from hivcal.inputs.economics.question import Horizon

USUAL_SETS = 100  # to choose on. On a toy of 8 programmes that loses 0.3% of the benefit, where 25 lose 1.2%
FEWEST_TO_DIVIDE = 20  # distinct sets
DETAILED_SETS = 64  # of those judged on, for what takes many projections of each: regret, and marginal costs
LEAST_LONGER = 1.25  # a horizon that can't be lengthened by this much is compared with a shorter one


class Setting:
    """`copies` is the same for sets that are copies of one."""

    def __init__(
        self, past: Past, question: BudgetQuestion, draws: np.ndarray, copies: np.ndarray, workshop: Workshop
    ) -> None:
        self.model, self.question, self.draws, self.copies = past.study.model, question, draws, copies
        self.programmes, self.today, horizon = question.programmes, question.programmes.today, question.horizon
        self.timing, self.other_horizon = Timing(horizon.from_year, ramp=question.ramp), _other(horizon, past)
        self.outcomes = Outcomes(self.model, question, len(draws))
        self.reconciled = reconciled_in(past, self.programmes, horizon.from_year, question.seed)

        stops = [horizon.to_year, *(goal.year for goal in question.goals)]
        last_year = horizon.to_year if question.goals else max(horizon.to_year, self.other_horizon.to_year)
        branch = past.branch(past.year_before([horizon.from_year]))
        self.projector = Projector(
            branch, self.reconciled, self.timing, horizon.discount, last_year, stops, draws, workshop
        )
        self.accuracy = STEERED if self.programmes.pools else SMOOTH

        self.has_failed = self.projector.has_failed
        if self.has_failed.all():
            raise HivcalError(f"no set's baseline can be solved until {last_year:g}", fix="Give an earlier --to-year.")
        self.choosing, self.held_out = divide(np.flatnonzero(~self.has_failed), copies, question.sets, question.seed)
        self.judging = self.held_out if len(self.held_out) else self.choosing
        self.detailed = self.judging[:DETAILED_SETS]

    @cached_property
    def bounds(self) -> Bounds:
        least, most = np.array([(programme.minimum, programme.maximum) for programme in self.programmes.rows]).T
        scale = self.reconciled.curves.scale
        usual = max(scale.mean(), self.today.mean(), 1.0)  # for an overhead, or a number that the baseline lacks
        return Bounds(least, most, np.where(scale > 1e-6 * usual, scale, usual))

    def objective(self, horizon: Horizon | None = None) -> Outcome:
        return self.projector.total(self.outcomes.objective(horizon or self.question.horizon))

    def search(self, total: float, horizon: Horizon | None = None) -> Search:
        return Search(self.objective(horizon), self.bounds.within(total), total, self.accuracy)

    def attained(self) -> Outcome:
        """By row and goal."""
        goals, sound = self.question.goals, np.flatnonzero(~self.has_failed)
        read = self.projector.totals([self.outcomes.attained(goal) for goal in goals])
        is_averted = np.array([goal.is_averted for goal in goals])
        today = np.zeros((len(self.draws), len(goals)))
        if is_averted.any():
            today[sound] = read(np.tile(self.today, (len(sound), 1)), sound)

        def attained(spending: np.ndarray, sets: np.ndarray) -> np.ndarray:
            values = read(spending, sets)
            return np.where(is_averted, today[sets] - values, values)

        return attained


def divide(sets: np.ndarray, copies: np.ndarray, wanted: int | None, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Those to choose on and those to judge on, each in random order. No copy of the one is among the other."""
    rng = stream(seed, "sets to choose on")
    sets = rng.permutation(sets)
    if wanted is None:
        can_be_divided = len(np.unique(copies[sets])) >= FEWEST_TO_DIVIDE
        wanted = min(USUAL_SETS, len(sets) // 2) if can_be_divided else len(sets)
    turns = rng.permutation(copies.max() + 1)[copies[sets]]
    is_chosen = turns <= np.sort(turns)[min(wanted, len(sets)) - 1]
    return sets[is_chosen], sets[~is_chosen]


def _other(horizon: Horizon, past: Past) -> Horizon:
    """Twice as long, as far as the study runs; or else half as long."""
    length = horizon.to_year - horizon.from_year
    longer = min(math.ceil(horizon.to_year + length), past.study.end_year)
    if longer - horizon.from_year >= LEAST_LONGER * length:
        return replace(horizon, to_year=longer)
    shorter = horizon.from_year + length / 2
    return replace(horizon, to_year=math.ceil(shorter) if math.ceil(shorter) < horizon.to_year else shorter)
