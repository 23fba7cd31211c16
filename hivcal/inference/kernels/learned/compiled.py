"""What comes between the surrogate's matrix products, each in one pass over a table of columns."""

import math

from hivcal.inference.columns import LANES, ColumnKernels
from hivcal.lanes import Constants, Layout, Number, Record, Table, exp, kernel, log, maximum, minimum, sqrt, where
from hivcal.lanes.layout import view

WALL = Layout(low=(), high=(), per_width=(), hardness=())
CURVE = Layout(first=(), per_spacing=())
GRID = 512  # the points at which a curve is tabulated
CDF_LINEAR, CDF_CUBIC = 1.595770, 0.071354  # their logistic is within 0.0003 of the normal's cdf


@kernel
def fill_features(
    m: Constants, axes: int, vectors: int, z: Table, offsets: Table, switches: Table, features: Table, slopes: Table
) -> None:
    """About the log of each bounded parameter, and the side of each switch."""
    for axis in range(axes):
        middle, switch = offsets[axis] + 0.5, switches[axis]
        for i in range(axis * vectors, (axis + 1) * vectors):
            if not math.isnan(switch):
                features[i], slopes[i] = where(z[i] > switch, 1.0, 0.0), 0.0
            elif middle == math.inf:
                features[i], slopes[i] = z[i], 1.0
            else:
                percentile = 1.0 / (1.0 + exp(-z[i] * (CDF_LINEAR + CDF_CUBIC * z[i] * z[i])))
                density = percentile * (1.0 - percentile) * (CDF_LINEAR + 3 * CDF_CUBIC * z[i] * z[i])
                relative = 1.0 + (percentile - 0.5) * (1 / middle)
                features[i], slopes[i] = 2 * middle * log(relative), 2.0 * density / relative


@kernel
def apply_ramp(m: Constants, units: int, vectors: int, totals: Table, biases: Table, slopes: Table) -> None:
    """A smooth ramp, in place."""
    for unit in range(units):
        for i in range(unit * vectors, (unit + 1) * vectors):
            total = totals[i] + biases[unit]
            root = sqrt(total * total + 1.0)
            totals[i], slopes[i] = total + root, (total + root) / root


@kernel
def add_walls(
    m: Constants, terms: int, vectors: int, linked: Table, walls: Table, tolerance: float, energy: Table, slopes: Table
) -> None:
    """Whatever the summed miss has over the tolerance is shared among the terms, and costs by their hardness."""
    for vector in range(vectors):
        miss = 1e-15
        for term in range(terms):
            miss += abs(outside(view(walls, term * WALL.size, WALL), linked[term * vectors + vector]))
        excess, by_excess = maximum(1.0 - tolerance / miss, 0.0), 0.0
        for term in range(terms):
            wall, i = view(walls, term * WALL.size, WALL), term * vectors + vector
            if wall.hardness > 0:
                distance = outside(wall, linked[i])
                depth = distance * wall.hardness * excess
                cost = sqrt(1.0 + depth * depth)  # quadratic at first, and then linear
                by_depth = depth / cost * wall.hardness
                energy[vector] += cost - 1.0
                slopes[i] += by_depth * excess * wall.per_width
                by_excess += by_depth * distance
        if tolerance > 0:
            by_miss = by_excess * (1.0 - excess) / miss
            for term in range(terms):
                wall, i = view(walls, term * WALL.size, WALL), term * vectors + vector
                side = where(linked[i] > wall.high, 1.0, where(linked[i] < wall.low, -1.0, 0.0))
                slopes[i] += side * by_miss * wall.per_width


@kernel
def outside(wall: Record, linked: Number) -> Number:
    """In widths, and negative below the wall."""
    return (linked - minimum(maximum(linked, wall.low), wall.high)) * wall.per_width


@kernel
def add_curves(
    m: Constants, terms: int, vectors: int, linked: Table, curves: Table, costs: Table, energy: Table, slopes: Table
) -> None:
    """Each term's cost, from its table. It goes point by point, as each reads its own place."""
    points = vectors * LANES
    for term in range(terms):
        curve = view(curves, term * CURVE.size, CURVE)
        if curve.per_spacing > 0:
            for point in range(points):
                place = (linked[term * points + point] - curve.first) * curve.per_spacing
                cell = int(min(place, GRID - 2.0)) if place > 0 else 0
                cost, rise = costs[term * GRID + cell], costs[term * GRID + cell + 1] - costs[term * GRID + cell]
                energy[point] += cost + rise * (place - cell)
                slopes[term * points + point] += rise * curve.per_spacing


KERNELS = ColumnKernels({fill_features: "neenn", apply_ramp: "nen", add_walls: "nefnn", add_curves: "eeeee"})
