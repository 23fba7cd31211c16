"""Tables of data by year and label. They are the same in every parameter set, so they are held once.

A model reads a table through columns: one label's values, their slope, or whether the table covers the year. Each is a
polynomial from one year of the table to the next, as a series is, and `packed` works those polynomials out beforehand.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from hivcal.engine.series import SEGMENT
from hivcal.lanes import Number, Table, count, keep_loops, kernel, minimum, where
from hivcal.lanes.layout import tail

COLUMNS = "table_columns"  # the field of `now` that holds them
TableValues = Mapping[tuple[str, ...], Mapping[float, float]]  # by a label of each axis, and then by year


class Column(NamedTuple):
    table: str
    labels: tuple[str, ...]
    part: Literal["value", "slope", "known"]


class Curve(NamedTuple):
    """It has a row of `SEGMENT` for the time before each of `years`, and one for the time after the last."""

    years: tuple[float, ...]
    segments: np.ndarray


def curve_of(column: Column, by_year: Mapping[float, float], shape: str, default: float, overshoots: bool) -> Curve:
    years = tuple(sorted(by_year))
    if column.part == "known":
        return _steps((years[0], years[-1]), [0.0, 1.0, 0.0]) if len(years) > 1 else _steps((), [0.0])
    values = [by_year[year] for year in years]
    curve = _steps(years, [values[0], *values]) if years else _steps((), [default])
    if shape != "step" and len(years) > 1:
        curve.segments[1:-1] = _polynomials(np.array(years), np.array(values), shape == "cubic", overshoots)
    if column.part == "slope":
        origin, _, slope, square, cube = curve.segments.T
        return Curve(years, np.column_stack([origin, slope, 2 * square, 3 * cube, np.zeros(len(origin))]))
    return curve


def _steps(years: tuple[float, ...], levels: Sequence[float]) -> Curve:
    segments = np.zeros((len(levels), SEGMENT.size))
    segments[:, SEGMENT.offsets["value"]] = levels
    return Curve(years, segments)


def _polynomials(years: np.ndarray, values: np.ndarray, is_cubic: bool, overshoots: bool) -> np.ndarray:
    """What `series.open_segment` finds for one segment, for them all."""
    width = np.diff(years)
    secant = np.diff(values) / width
    if not is_cubic:
        return np.column_stack([years[:-1], values[:-1], secant, np.zeros((len(width), 2))])
    product = secant[:-1] * secant[1:]
    weighted = (width[:-1] + 2 * width[1:]) * secant[1:] + (2 * width[:-1] + width[1:]) * secant[:-1]
    is_sloped = (abs(product) if overshoots else product) > 0
    inner = np.divide(3 * (width[:-1] + width[1:]) * product, weighted, out=np.zeros(len(product)), where=is_sloped)
    leaving, arriving = np.append(secant[0], inner), np.append(inner, secant[-1])
    square, cube = (3 * secant - 2 * leaving - arriving) / width, (leaving + arriving - 2 * secant) / width**2
    return np.column_stack([years[:-1], values[:-1], leaving, square, cube])


def packed(curves: Sequence[Curve]) -> np.ndarray:
    """For `open_columns`. Neighbouring curves that have the same years make one run, which shares a search for them.

    A run is its numbers of curves and of periods, the periods' edges, and then each period's segments. A 0 ends them.
    """
    parts: list[np.ndarray] = []
    for years, alike in groupby(curves, key=lambda curve: curve.years):
        segments = np.stack([curve.segments for curve in alike], axis=1)
        periods, width, _ = segments.shape
        parts += [np.array([width, periods, -math.inf, *years, math.inf]), segments.ravel()]
    return np.concatenate([*parts, [0.0]])


@kernel
def open_columns(data: Table, segments: Table, t: Number) -> tuple[Number, bool]:
    """Find each column's segment from `t` on. Return the next kink, and whether any column changes before it."""
    keep_loops()
    kink, run, filled = math.inf, 0, 0
    while data[run] > 0.0:
        size, periods = int(data[run]) * SEGMENT.size, int(data[run + 1])
        edges, by_period = tail(data, run + 2), tail(data, run + 3 + periods)
        for period in range(periods):
            inside = (edges[period] <= t) & (t < edges[period + 1])
            if count(inside):
                kink = where(inside, minimum(kink, edges[period + 1]), kink)
                for i in range(size):
                    segments[filled + i] = where(inside, by_period[period * size + i], segments[filled + i])
        run, filled = run + 3 + periods + periods * size, filled + size
    sloped = False
    for first in range(0, filled, SEGMENT.size):
        sloped |= count((segments[first + 2] != 0.0) | (segments[first + 3] != 0.0) | (segments[first + 4] != 0.0)) > 0
    return kink, sloped
