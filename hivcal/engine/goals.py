"""The solver for goals: it moves some unknowns, within their bounds, until some misses are 0, in many sets at once.

Each trial costs a simulation, and a Jacobian costs one for each unknown. So a set updates its Jacobian from its own
steps (Broyden 1965), and measures it afresh only when it stops helping. Each set takes its own steps, and stops when it
is done, so its neighbours don't matter. SciPy's solvers take one set at a time, which would leave the lanes empty.

Unknowns are on a scale where 0 is no change and 1 is a large one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

MOST_STEPS = 40
MOST_RESCUES = 3
FINITE_DIFFERENCE = 1e-3
ROUNDING = 1e-12  # an unknown this near to its bound is on it
WORTH_A_RESCUE = 1e-4  # a smaller miss may be the integrator's own roughness

Misses = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (sets, unknowns by set), giving misses by set and goal


@dataclass(frozen=True)
class Solution:
    unknowns: np.ndarray  # by set and unknown
    misses: np.ndarray  # by set and goal
    jacobians: np.ndarray  # by set, goal and unknown. NaN where none was needed


class Aim(Protocol):
    """What is wanted of the misses. `below` and `above` are the steps that would take each unknown to its bounds."""

    @property
    def tolerance(self) -> float: ...

    least_gain: float  # the share of the squared misses that a step must promise to remove
    longest_step: float
    regrowth: float  # of the trust radius, after a step that helped

    def is_settled(self, misses: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        """By set and goal, whether there is plainly nothing more to do."""

    def step(
        self, jacobians: np.ndarray, misses: np.ndarray, below: np.ndarray, above: np.ndarray, radius: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each set's best step by its Jacobian, and which goals it should be judged on."""


class LeastSquares:
    """Come as near to all the goals as the unknowns allow."""

    tolerance, least_gain, longest_step, regrowth = 2e-5, 2e-3, 1.0, 1.0
    damping = 1e-4  # which picks the shortest step where there are more unknowns than goals

    def is_settled(self, misses: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        return abs(misses) <= self.tolerance

    def step(
        self, jacobians: np.ndarray, misses: np.ndarray, below: np.ndarray, above: np.ndarray, radius: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        from scipy.optimize import lsq_linear  # slow to import, and most scenarios don't need it

        lows, highs = np.maximum(below, -radius[:, None]), np.minimum(above, radius[:, None])
        steps = []
        for jacobian, miss, low, high in zip(jacobians, misses, lows, highs, strict=True):
            left, right = np.vstack([jacobian, self.damping * np.eye(len(low))]), np.append(-miss, np.zeros(len(low)))
            steps.append(lsq_linear(left, right, (low, np.maximum(high, low + ROUNDING)), "bvls").x)
        return np.array(steps), np.ones(misses.shape, bool)


@dataclass
class EachItsOwn:
    """Goal i has unknown i. It is met exactly, or else its unknown goes to a bound and the others are still met."""

    tolerance: float
    is_rising: np.ndarray  # by goal: whether its miss is known to rise with its unknown
    grid: np.ndarray  # where to look for a goal that steps haven't led to
    longest_step: float = 1.0
    least_gain: float = 1e-4
    regrowth: float = 2.0

    def is_settled(self, misses: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        is_beyond_bound = self.is_rising & _is_blocked(-misses, below, above)
        return (abs(misses) <= self.tolerance) | is_beyond_bound | (below == above)

    def step(
        self, jacobians: np.ndarray, misses: np.ndarray, below: np.ndarray, above: np.ndarray, radius: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        own_slopes = np.diagonal(jacobians, axis1=1, axis2=2)
        is_free = (own_slopes != 0) & ~_is_blocked(-misses * own_slopes, below, above)
        steps = _newton_steps(jacobians, misses, is_free)
        while (is_blocked := is_free & _is_blocked(steps, below, above)).any():
            is_free &= ~is_blocked
            steps = _newton_steps(jacobians, misses, is_free)
        # Shortened as a whole, Newton's step still lessens every miss.
        room = np.minimum(np.where(steps < 0, -below, above), radius[:, None])
        shares = np.divide(room, abs(steps), out=np.ones_like(steps), where=abs(steps) > room)
        return steps * shares.min(axis=1, keepdims=True), is_free


def seek(
    misses_at: Misses,
    aim: Aim,
    guess: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    jacobians: np.ndarray | None = None,
) -> Solution:
    """`guess` is by set and unknown. The bounds, and any guess at the Jacobians, may be the same for every set."""
    low, high = np.broadcast_to(low, guess.shape), np.broadcast_to(high, guess.shape)
    found = _Search(misses_at, aim, guess, low, high, jacobians).run()
    if isinstance(aim, EachItsOwn):
        _rescue(misses_at, aim, found, low, high)
    return found


class _Search:
    def __init__(
        self,
        misses_at: Misses,
        aim: Aim,
        guess: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        jacobians: np.ndarray | None = None,
    ) -> None:
        count, size = guess.shape
        self._misses_at, self._aim, self._low, self._high = misses_at, aim, low, high
        self._unknowns = _within(guess, low, high)
        self._misses = misses_at(np.arange(count), self._unknowns)
        self._jacobians = np.full((*self._misses.shape, size), np.nan if jacobians is None else jacobians)
        self._trust_radius = np.full(count, aim.longest_step)
        self._needs_jacobian = np.asarray(np.isnan(self._jacobians).any(axis=(1, 2)))
        self._has_exact_jacobian = np.zeros(count, bool)  # measured at the set's present point
        self._is_open = np.asarray(np.isfinite(self._misses).all(axis=1))

    def run(self) -> Solution:
        for _ in range(MOST_STEPS):
            below, above = self._low - self._unknowns, self._high - self._unknowns
            self._is_open &= ~self._aim.is_settled(self._misses, below, above).all(axis=1)
            sets = np.flatnonzero(self._is_open)
            if not len(sets):
                break
            self._improve(sets, below[sets], above[sets])
        return Solution(self._unknowns, self._misses, self._jacobians)

    def _improve(self, sets: np.ndarray, below: np.ndarray, above: np.ndarray) -> None:
        self._measure_jacobians(sets[self._needs_jacobian[sets]])
        aim, jacobians, misses = self._aim, self._jacobians[sets], self._misses[sets]
        steps, counts = aim.step(jacobians, misses, below, above, self._trust_radius[sets])
        expected = misses + np.einsum("sgu,su->sg", jacobians, steps)
        has_stalled = _squared_length(counts * expected) > (1 - aim.least_gain) * _squared_length(counts * misses)
        has_stalled |= abs(counts * misses).max(axis=1) <= aim.tolerance
        self._is_open[sets[has_stalled & self._has_exact_jacobian[sets]]] = False
        self._needs_jacobian[sets] = has_stalled
        if (goes_on := ~has_stalled).any():
            self._try(sets[goes_on], steps[goes_on], expected[goes_on], counts[goes_on])

    def _try(self, sets: np.ndarray, steps: np.ndarray, expected: np.ndarray, counts: np.ndarray) -> None:
        tried = _within(self._unknowns[sets] + steps, self._low[sets], self._high[sets])
        found = self._misses_at(sets, tried)
        is_better = _squared_length(counts * found) < _squared_length(counts * self._misses[sets])

        # A step that failed was too long if its Jacobian was exact. Otherwise the Jacobian is to blame.
        worse = sets[~is_better]
        was_exact, shorter = self._has_exact_jacobian[worse], abs(steps[~is_better]).max(axis=1) / 3
        self._trust_radius[worse] = np.where(was_exact, shorter, self._trust_radius[worse])
        self._needs_jacobian[worse] = ~was_exact

        better, direction = sets[is_better], steps / _squared_length(steps)[:, None]
        self._jacobians[better] += ((found - expected)[:, :, None] * direction[:, None])[is_better]
        self._has_exact_jacobian[better] = False
        self._trust_radius[better] = np.minimum(self._aim.regrowth * self._trust_radius[better], self._aim.longest_step)
        self._unknowns[better], self._misses[better] = tried[is_better], found[is_better]

    def _measure_jacobians(self, sets: np.ndarray) -> None:
        if not len(sets):
            return
        unknowns, size = self._unknowns[sets], self._unknowns.shape[1]
        nudges = np.where(unknowns + FINITE_DIFFERENCE < self._high[sets], FINITE_DIFFERENCE, -FINITE_DIFFERENCE)
        nudged = unknowns[:, None] + nudges[:, None] * np.eye(size)
        found = self._misses_at(np.repeat(sets, size), nudged.reshape(-1, size)).reshape(len(sets), size, -1)
        self._jacobians[sets] = np.nan_to_num((found - self._misses[sets, None]) / nudges[:, :, None]).swapaxes(1, 2)
        self._has_exact_jacobian[sets] = True


def _rescue(misses_at: Misses, aim: EachItsOwn, found: Solution, low: np.ndarray, high: np.ndarray) -> None:
    """Steps can't cross a flat stretch, as when a share is at 1, or a turning point. So a missed goal is looked for."""
    count, goals = found.misses.shape
    is_given_up = np.zeros((count, goals), bool)
    for left in reversed(range(MOST_RESCUES if goals > 1 else 1)):
        is_settled = aim.is_settled(found.misses, low - found.unknowns, high - found.unknowns)
        is_missed = ~is_settled & (abs(found.misses) > WORTH_A_RESCUE)
        if not is_missed.any():
            return
        unknowns, was_given_up = found.unknowns.copy(), is_given_up.copy()
        for goal in np.flatnonzero(is_missed.any(axis=0)).tolist():
            these = np.flatnonzero(is_missed[:, goal])
            grid = np.clip(aim.grid[:, None], low[these, goal], high[these, goal])
            unknowns[these, goal], is_given_up[these, goal] = _scan(misses_at, these, unknowns[these], goal, grid, aim)
        if not left:  # so that a goal that is too rough to meet doesn't keep the others from theirs
            is_given_up |= is_missed

        sets = np.flatnonzero(((unknowns != found.unknowns) | (is_given_up != was_given_up)).any(axis=1))
        if not len(sets):
            return
        bounds = (np.where(is_given_up, unknowns, bound)[sets] for bound in (low, high))
        again = _Search(_among(misses_at, sets), aim, unknowns[sets], *bounds).run()
        found.unknowns[sets], found.misses[sets], found.jacobians[sets] = again.unknowns, again.misses, again.jacobians


def _scan(
    misses_at: Misses, sets: np.ndarray, unknowns: np.ndarray, goal: int, grid: np.ndarray, aim: EachItsOwn
) -> tuple[np.ndarray, np.ndarray]:
    """One goal's root that is nearest to no change, with the other unknowns held. `grid` is by point and set.

    A set with no root gets the point that misses least, and is given up, which the second result says.
    """

    def miss(tried: np.ndarray, rows: np.ndarray) -> np.ndarray:
        rows = rows.astype(int)
        moved = unknowns[rows]
        moved[:, goal] = tried
        return misses_at(sets[rows], moved)[:, goal]

    each = np.arange(len(sets))
    misses = np.array([miss(point, each) for point in grid])
    nearest = np.argmin(np.nan_to_num(abs(misses), nan=1e300) + ROUNDING * abs(grid), axis=0)  # a tie goes nearer to 0
    best, has_root_between = grid[nearest, each], misses[:-1] * misses[1:] < 0
    has_root = has_root_between.any(axis=0)
    if has_root.any():
        from scipy.optimize.elementwise import find_root  # slow to import, and seldom needed

        rows = each[has_root]
        left = np.argmin(np.where(has_root_between, abs(grid[:-1] + grid[1:]), np.inf), axis=0)[rows]
        bracket, tolerances = (grid[left, rows], grid[left + 1, rows]), {"fatol": aim.tolerance}
        roots = find_root(miss, bracket, args=(rows,), tolerances=tolerances, maxiter=MOST_STEPS).x
        best[rows] = np.where(np.isfinite(roots), roots, best[rows])
    return best, ~has_root


def _among(misses_at: Misses, sets: np.ndarray) -> Misses:
    return lambda some, unknowns: misses_at(sets[some], unknowns)


def _newton_steps(jacobians: np.ndarray, misses: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """The other unknowns stay as they are. Where two goals can't be told apart, each goes by its own slope."""
    identity = np.eye(misses.shape[1])
    slopes = np.where(is_free[:, :, None] & is_free[:, None], jacobians, identity)
    slopes = np.where(np.linalg.det(slopes)[:, None, None] == 0, slopes * identity, slopes)
    return is_free * np.linalg.solve(slopes, -(is_free * misses)[:, :, None])[:, :, 0]


def _within(unknowns: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.where(unknowns < low + ROUNDING, low, np.where(unknowns > high - ROUNDING, high, unknowns))


def _is_blocked(directions: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    return ((directions < 0) & (below == 0)) | ((directions > 0) & (above == 0))


def _squared_length(rows: np.ndarray) -> np.ndarray:
    return np.sum(rows**2, axis=1)
