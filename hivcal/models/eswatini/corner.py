"""The option `turnover_corner`.

The released code solves for turnover by non-negative least squares, on 16 equations of rank 14. The solver's order of
pivots picks a corner, in which either all or none of those who leave sex work join the medium group. That depends on
time only through the growth rate, so the rates at which it flips are found here, once for each set.
"""

from collections.abc import Mapping
from itertools import permutations
from types import SimpleNamespace
from typing import Any

import numpy as np

from hivcal.engine import Knots, Parameter
from hivcal.engine.sets import ParameterSets
from hivcal.models.eswatini.demography import group_shares
from hivcal.models.eswatini.structure import LEVELS

SEXES = {"women": ("fsw", "duration_sex_work"), "men": ("clients", "duration_client")}
FIELDS = ("corner", "first_flip", "second_flip")  # at the least growth, and the growth rates at which it changes
DERIVED = [Parameter(f"{field}_{sex}") for sex in SEXES for field in FIELDS]
HALVINGS = 20
MOVES = {move: LEVELS + index for index, move in enumerate(permutations(range(LEVELS), 2))}  # after the four entries


def find(sets: ParameterSets, options: Mapping[str, bool]) -> dict[str, np.ndarray]:
    found = np.zeros((len(SEXES), len(FIELDS), len(sets)))
    if options["turnover_corner"]:
        p: Any = SimpleNamespace(**{column: sets[column] for column in (*sets.columns, *sets.fixed)}, **options)
        shares, growth = np.array(group_shares(p)).reshape(2, LEVELS, -1), Knots.of(sets, "growth_rate").values
        for sex, (role, duration) in enumerate(SEXES.values()):
            system = _System(p, shares[sex], role, duration)
            found[sex] = _flips(system, growth.min(axis=0), growth.max(axis=0))
    return dict(zip((parameter.name for parameter in DERIVED), found.reshape(len(DERIVED), -1), strict=True))


class _System:
    """One sex's equations in each set (A.3.12.2). Their scale and order are the released code's, as both matter."""

    def __init__(self, p: SimpleNamespace, x: np.ndarray, role: str, duration: str) -> None:
        self.p, self.x, self.stay = p, x, getattr(p, duration)
        self.higher, self.entry_ratio = getattr(p, f"share_{role}_higher_risk"), getattr(p, f"entry_ratio_{role}")

    def corners(self, growth: np.ndarray, sets: np.ndarray) -> np.ndarray:
        from scipy.optimize import nnls

        left, right = (side[..., sets] for side in self._equations(growth))
        solved = (
            nnls(a, b)[0] for a, b in zip(np.nan_to_num(left).transpose(2, 0, 1), np.nan_to_num(right).T, strict=True)
        )
        return np.array([rates[MOVES[2, 1]] > 1e-12 for rates in solved], bool)

    def _equations(self, growth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p, x, higher = self.p, self.x, self.higher
        leaving = 1 / p.years_in_population + p.background_mortality
        entering = leaving + growth
        left, right = np.zeros((16, 16, len(growth))), np.zeros((16, len(growth)))
        for (origin, destination), column in MOVES.items():
            left[origin, column], left[destination, column] = -x[origin], x[origin]
        for level in range(LEVELS):
            left[level, level], right[level] = entering, entering * x[level]
        rows = [
            (dict.fromkeys(range(LEVELS), 1.0), x.sum(axis=0)),
            ({1: 1.0}, x[1]),
            ({2: 1.0}, (x[2] + x[3]) * np.minimum(self.entry_ratio, (growth + 1 / self.stay) / entering)),
            ({3: 1.0}, 0.0),
            ({MOVES[2, 0]: 1.0, MOVES[2, 1]: 1.0}, (1 / self.stay - leaving) / (1 - higher)),
            ({MOVES[3, 2]: 1.0}, 1 / p.duration_higher_risk - leaving),
            ({MOVES[1, 0]: 1.0}, p.turnover_medium_to_lowest),
            *(({MOVES[move]: 1.0}, 0.0) for move in ((0, 3), (1, 3), (3, 0), (3, 1))),
            ({MOVES[2, 3]: 1 - higher, MOVES[3, 2]: -higher}, entering * higher),
        ]
        for row, (terms, value) in enumerate(rows, LEVELS):
            right[row] = value
            for column, coefficient in terms.items():
                left[row, column] = coefficient
        return left, right


def _flips(system: _System, least: np.ndarray, most: np.ndarray) -> list[np.ndarray]:
    """It looks for one flip in each half of the range of growth."""
    probes = [least, (least + most) / 2, most]
    corners = [system.corners(growth, np.arange(len(least))) for growth in probes]
    flips = []
    for half in range(2):
        low, high = probes[half].copy(), probes[half + 1].copy()
        sets = np.flatnonzero(corners[half] != corners[half + 1])
        for _ in range(HALVINGS if len(sets) else 0):
            middle = (low + high) / 2
            is_same = system.corners(middle, sets) == corners[half][sets]
            low[sets[is_same]], high[sets[~is_same]] = middle[sets[is_same]], middle[sets[~is_same]]
        flips.append(np.where(corners[half] == corners[half + 1], np.inf, high))
    return [corners[0], *flips]
