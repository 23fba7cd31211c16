"""The two inner loops of survey error. Each runs over cases: a parameter set at one value of the extra sd."""

from __future__ import annotations

from hivcal.lanes import Constants, Number, Table, kernel, log, maximum, minimum
from hivcal.lanes.native import Library

LANES = 4  # values of the site sd
SITES_A_LOGARITHM = 10  # few enough that their product cannot overflow
PARTS = 3  # of a parabola: its value, its slope, and its precision, which is minus its curvature


@kernel
def bracket(points: Table, count: int, guess: int, x: Number) -> int:
    """The last of some rising points that is at most x, or else the first."""
    index = guess
    while index > 0 and points[index] > x:
        index -= 1
    while index < count - 1 and points[index + 1] <= x:
        index += 1
    return index


@kernel
def interpolated(tables: Table, entry: int, share: Number) -> Number:
    """Linearly, as a curve could overshoot beside a cliff, and a sampler would find the spot."""
    return tables[entry] + share * (tables[entry + PARTS] - tables[entry])


@kernel
def filter_series(
    m: Constants,
    cases: int,
    sets: Table,  # by case
    extra_sds: Table,
    surveys: int,
    residuals: Table,  # by set and survey
    places: Table,  # the node below each residual
    series_count: int,
    starts: Table,  # of each series' steps, and then the end of the last
    rows: Table,  # by step, its survey
    own_sds: Table,  # by step; negative for one that takes the case's extra sd
    correlations: Table,  # by step, of its noise with that of the step before
    rung_count: int,
    rungs: Table,  # the variances of the noise that are tabulated
    node_count: int,
    nodes: Table,
    tables: Table,  # by rung, survey, node and part
    found: Table,  # by case, series and part
) -> None:
    """Each series' log-likelihood, as a parabola in its site's offset.

    The noise is integrated out one survey at a time, by assumed-density filtering (Minka 2001). That is exact for
    noise with no correlation, and is Kalman's filter for surveys that are normal on the link scale.
    """
    rung = 0
    for case in range(cases):
        for series in range(series_count):
            total_value, total_slope, total_precision = 0.0, 0.0, 0.0
            # What the surveys so far say of the noise, in its sds, and how its mean would move with the offset.
            mean, variance, drift = 0.0, 1.0, 0.0
            for step in range(starts[series], starts[series + 1]):
                row, kept = rows[step], correlations[step]
                sd = extra_sds[case] if own_sds[step] < 0 else own_sds[step]
                mean, variance, drift = kept * mean, 1 - kept * kept * (1 - variance), kept * drift

                x = minimum(maximum(residuals[sets[case] * surveys + row] + sd * mean, nodes[0]), nodes[node_count - 1])
                node = bracket(nodes, node_count - 1, places[sets[case] * surveys + row], x)
                share = (x - nodes[node]) / (nodes[node + 1] - nodes[node])
                rung = bracket(rungs, rung_count, rung, sd * sd * variance)
                entry = ((rung * surveys + row) * node_count + node) * PARTS
                value = interpolated(tables, entry, share)
                slope = interpolated(tables, entry + 1, share)
                precision = interpolated(tables, entry + 2, share)

                rest = sd * sd * variance - rungs[rung]
                if rest > 0:  # the noise beyond the rung is added as if the likelihood were its parabola
                    widening = 1 + precision * rest
                    value += (slope * slope * rest / widening - log(widening)) / 2
                    slope, precision = slope / widening, precision / widening

                leverage, gain = 1 + sd * drift, sd * variance
                total_value += value
                total_slope += slope * leverage
                total_precision += precision * leverage * leverage
                mean += gain * slope
                drift -= gain * precision * leverage
                variance = maximum(variance - gain * gain * precision, 0.0)
            entry = (case * series_count + series) * PARTS
            found[entry], found[entry + 1], found[entry + 2] = total_value, total_slope, total_precision


@kernel
def integrate_offsets(
    m: Constants, cases: int, sites: int, parabolas: Table, vectors: int, variances: Table, found: Table
) -> None:
    """By case and variance of the offsets: what the sites' parabolas gain by their offsets, over an offset of 0."""
    for case in range(cases):
        for vector in range(vectors):
            variance = variances[vector]
            total = 0.0 * variance
            for first in range(0, sites, SITES_A_LOGARITHM):
                # The sum of slope² / narrowing is kept over one denominator, which saves a division for each site.
                numerator, denominator = 0.0 * variance, 0.0 * variance + 1.0
                for site in range(first, min(first + SITES_A_LOGARITHM, sites)):
                    slope, precision = parabolas[2 * (case * sites + site)], parabolas[2 * (case * sites + site) + 1]
                    narrowing = 1.0 + precision * variance
                    numerator = numerator * narrowing + slope * slope * denominator
                    denominator = denominator * narrowing
                total += variance * numerator / denominator - log(denominator)
            found[case * vectors + vector] = total / 2


KERNELS = Library({filter_series: "ildidlillddididdd", integrate_offsets: "iidinn"}, Constants(), LANES)
