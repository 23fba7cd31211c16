"""Medians and intervals over draws."""

from collections.abc import Mapping

import numpy as np

INTERVAL = {"median": 0.5, "lower": 0.025, "upper": 0.975}
BANDS = INTERVAL | {"lower_quartile": 0.25, "upper_quartile": 0.75}


def summarise(values: np.ndarray, levels: Mapping[str, float] = INTERVAL) -> dict[str, np.ndarray]:
    """Quantiles over the first axis, with the others flattened. Values that aren't finite are left out.

    This is `np.nanquantile`, which takes one column at a time and is far slower.
    """
    ordered = np.moveaxis(values, 0, -1).copy().reshape(-1, len(values))
    ordered[np.isinf(ordered)] = np.nan
    ordered.sort(axis=1)
    last, each = np.maximum(np.isfinite(ordered).sum(axis=1) - 1, 0), np.arange(len(ordered))
    found = {}
    for name, level in levels.items():
        below, above = (ordered[each, rounded(level * last).astype(int)] for rounded in (np.floor, np.ceil))
        found[name] = below + (level * last % 1) * (above - below)
    return found
