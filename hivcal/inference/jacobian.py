"""Derivatives by forward differences, at many points in one call of the function."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]  # from points that are rows, to a result for each


@np.errstate(all="ignore")
def jacobian(
    function: Function, z: np.ndarray, step: float, directions: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The results by point, and their slopes by point and direction. A slope is 0 where the function fails.

    The directions are rows, and are the axes unless given. The function gets each point, and then its neighbours.
    """
    count, dimensions = z.shape
    offsets = step * np.vstack([np.zeros(dimensions), np.eye(dimensions) if directions is None else directions])
    results = function((z[:, None] + offsets).reshape(-1, dimensions))
    results = results.reshape(count, len(offsets), *results.shape[1:])
    slopes = (results[:, 1:] - results[:, :1]) / step
    return results[:, 0], np.where(abs(slopes) < 1e30, slopes, 0)


def hessian(function: Function, z: np.ndarray, step: float) -> np.ndarray:
    """Of a function with one result, at one point. It takes about as many results as the dimension squared."""
    _, (curvatures,) = jacobian(lambda points: jacobian(function, points, step)[1], z[None], step)
    return (curvatures + curvatures.T) / 2
