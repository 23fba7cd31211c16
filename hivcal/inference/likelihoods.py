"""Each target's part of the log-likelihood."""

import math
from collections.abc import Callable

import numpy as np

from hivcal.inputs.study.targets import Target


def log_density(target: Target, floor: float = -math.inf) -> Callable[[np.ndarray], np.ndarray] | None:
    """At the model's values, and weighted, if it has one. An impossible value gets the floor."""
    if target.likelihood == "none" or target.weight == 0:
        return None

    def weighted(values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return target.weight * np.fmax(target.form.log_density(target, values), floor)

    return weighted
