"""Random walks on a series.

A sampler sees each step in units of its own sd, so a step size that is learned makes no funnel (the non-centred form:
Papaspiliopoulos, Roberts and Sköld 2007).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from hivcal.engine import Parameter
from hivcal.engine.sets import ParameterSets
from hivcal.inputs.distributions import Distribution, Normal, Truncated

WALK = "walk"
LEAST_SD = 1e-100  # so that a step size of 0 can be divided by
Columns = Mapping[str, Any] | ParameterSets


@dataclass(frozen=True)
class Scale:
    name: str
    forward: Callable[[Any], Any]
    back: Callable[[Any], Any]


PLAIN = Scale("plain", np.positive, np.positive)
LOG = Scale("log", lambda value: special.xlogy(1, value), np.exp)  # with no warning at 0
LOGIT = Scale("logit", special.logit, special.expit)


def scale_of(parameter: Parameter) -> Scale:
    if parameter.low < 0:
        return PLAIN
    return LOGIT if parameter.high <= 1 else LOG


@dataclass(frozen=True)
class Step:
    """How a knot follows from the knot `previous`, which is `years` before it. It stays from `low` to `high`."""

    scale: Scale
    yearly_sd: float | str  # or the parameter that is
    low: float
    high: float
    previous: str = ""
    years: float = math.nan

    def from_normal(self, z: np.ndarray, known: Columns) -> np.ndarray:
        with np.errstate(all="ignore"):  # the knot before may be out of range, and then the set is rejected
            return self.scale.back(self._given(known).from_normal(z)).clip(self.low, self.high)

    def to_normal(self, value: np.ndarray, known: Columns) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._given(known).to_normal(self.scale.forward(value))

    def _given(self, known: Columns) -> Distribution:
        """The knot's distribution on the walk's scale, given these values of the other columns."""
        yearly_sd = known[self.yearly_sd] if isinstance(self.yearly_sd, str) else self.yearly_sd
        free = Normal(self.scale.forward(known[self.previous]), np.maximum(yearly_sd, LEAST_SD) * math.sqrt(self.years))
        low, high = self.scale.forward(self.low), self.scale.forward(self.high)
        return Truncated(free, low, high) if math.isfinite(low) or math.isfinite(high) else free


def percentiles_seeded_by(coordinates: np.ndarray, count: int) -> np.ndarray:
    """For each row, `count` independent uniform numbers, from a random stream whose seed is that row."""
    bits = np.ascontiguousarray(coordinates, float).view(np.uint64)
    seeds = _stream(bits, bits.shape[1]).sum(axis=1, keepdims=True)
    return ((_stream(seeds, count) >> 12) + 0.5) / 2**52


def _stream(seeds: np.ndarray, count: int) -> np.ndarray:
    """SplitMix64 (Steele, Lea and Flood 2014). NumPy's generators can't take a seed for each row."""
    bits = seeds + np.arange(1, count + 1, dtype=np.uint64) * 0x9E3779B97F4A7C15
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
    return bits ^ (bits >> 31)
