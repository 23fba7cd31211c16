"""The engine, on a model with closed forms: susceptibles are infected at a rate that is a series."""

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from hivcal.engine import Model, Parameter, Series
from hivcal.engine.batch import Batch
from hivcal.engine.indicators import quantity
from hivcal.engine.sets import ParameterSets
from hivcal.lanes import kernel


@kernel
def start(x, now, p):
    x[0] = 1.0


@kernel
def derivative(x, now, p, dx, flow):
    rate = now.line + now.curve + now.stairs
    flow.infections[0] = rate * x[0]
    dx[0], dx[1] = -rate * x[0], rate * x[0]
    return rate


@kernel
def census(x, now, p, count):
    count.susceptible[0], count.untreated[0] = x[0], x[1]


@kernel
def seed(x, p):
    x[0], x[1] = x[0] / 2, x[1] + x[0] / 2


SERIES = [Series("line"), Series("curve", shape="cubic"), Series("stairs", shape="step")]
MODEL = Model(
    name="decay",
    parameters=[Parameter("first"), Parameter("seeded"), Parameter("turn"), *SERIES],
    start_year="first",
    seed_year="seeded",
    state=2,
    cells=["people"],
    populations={},
    reported=["all"],
    stocks=["susceptible", "untreated"],
    start=start,
    derivative=derivative,
    census=census,
    seed=seed,
)
RATE, LEFT = quantity(MODEL, "incidence"), quantity(MODEL, "size", "hiv_negative")


def follow(years, wanted, step=0.125, width=None, **columns):
    given = {name.partition("@")[0] for name in columns}
    usual = {"first": 2000, "seeded": 2100, "turn": 2000, "line@2000": 0, "curve@2000": 0, "stairs@2000": 0}
    columns |= {name: value for name, value in usual.items() if name.partition("@")[0] not in given}
    values = np.array(np.broadcast_arrays(*map(np.atleast_1d, columns.values())), float)
    return Batch(MODEL, ParameterSets(tuple(columns), values, {}), step, width=width).follow(years, [wanted])[..., 0]


def test_a_linear_series_is_flat_beyond_its_knots_and_may_have_uncertain_years():
    years, turns = np.linspace(2000, 2012, 37), np.array([2001.3, 2004.9, 2009.1])
    found = follow(years, RATE, turn=turns, **{"line@2003": 0.1, "line@turn": 0.4, "line@2006": 0.2})
    for turn, rates in zip(turns, found, strict=True):
        knots = sorted([(2003, 0.1), (turn, 0.4), (2006, 0.2)])
        np.testing.assert_allclose(rates, np.interp(years, *zip(*knots, strict=True)), rtol=1e-11)


def test_a_cubic_series_is_scipys_monotone_one_between_its_inner_knots():
    knots, values = [2000, 2001.5, 2004, 2005, 2009, 2010], [0.1, 0.15, 0.5, 0.55, 0.2, 0.1]
    years = np.linspace(2001.5, 2009, 31)
    found = follow(years, RATE, **{f"curve@{year}": value for year, value in zip(knots, values, strict=True)})
    np.testing.assert_allclose(found[0], PchipInterpolator(knots, values)(years), rtol=1e-10)


@pytest.mark.parametrize("width", [1, 2, 8])
def test_jumps_starts_and_seeding_off_the_grid_are_exact_at_any_width(width):
    first, seeded = np.linspace(2000, 2001.1, 11), np.linspace(2004.9, 2002.03, 11)
    found = follow([2005], LEFT, width=width, first=first, seeded=seeded, **{"stairs@2000": 0.1, "stairs@2003.37": 0.3})
    np.testing.assert_allclose(found[:, 0], np.exp(-0.1 * (2003.37 - first) - 0.3 * 1.63) / 2, rtol=1e-7)


def test_a_stiff_draw_is_followed_and_a_hopeless_one_fails_alone():
    found = follow([2001], LEFT, **{"line@2000": [0.5, 400, 1e9, 0.5]})[:, 0]
    assert found[0] == found[3] == pytest.approx(np.exp(-0.5), rel=1e-6)
    assert 0 <= found[1] < 1e-20
    assert np.isnan(found[2])
