"""Values taken from the baseline, a baseline's PrEP, limits on states, and negative rates and people."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hivcal.analysis.scenarios.controls import control_points, hold_of, number_of
from hivcal.engine.batch import Batch
from hivcal.engine.indicators import quantity
from hivcal.engine.levers import Adjustment
from hivcal.engine.sets import ParameterSets
from hivcal.engine.solver import Controls, solve, start
from hivcal.flows import Axis, Count, Flows, Parameter, maximum, rate, sin, total, year
from hivcal.inputs.scenario.changes import programme_change
from hivcal.lanes.cpu import UNCOMPILED

CONTACTS = np.array([0.15, 0.2, 0.25, 0.28, 0.3])
SETS = ParameterSets(("contact",), CONTACTS[None], {"hiv_year": 2001.5})


@pytest.fixture(scope="module")
def country():
    """Its people follow one table, and its ART another, from 2003."""
    m = Flows("country", 2000)
    everyone = susceptible, untreated, on_art = m.states("susceptible", "untreated", "on_art")
    p, size = m.parameters(contact=rate, hiv_year=year), total(*everyone)
    population, treated = m.table("population"), m.table("treated")
    m.start(susceptible, population)
    m.seed("hiv_year", susceptible, untreated, 0.1)
    m.infection(susceptible, untreated)
    m.partnership("main", "all", "all", p.contact, untreated / size)
    m.leave(untreated, 0.1, counts_as="deaths")
    m.leave(everyone, -m.baseline(population.shortfall(size, m.net_flow(everyone)) / size), either_sign=True)
    starting = m.baseline(maximum(treated.shortfall(on_art, m.net_flow(on_art)), 0) / maximum(untreated, 1))
    m.flow(untreated, on_art, m.lever("art_initiation", starting))
    tables = {"population": {(): {2000: 1000, 2020: 2000}}, "treated": {(): {2003: 0, 2020: 170}}}
    return m.build().with_tables(tables)


def project(model, *changes, until=2012):
    wanted = [quantity(model, name) for name in ("size", "number_on_art", "number_with_hiv", "art_initiation")]
    return solve(model, SETS, start(model, SETS, 1 / 16), Controls(changes), until, years=[until], quantities=wanted)


def scaled(model, lever, scale, first, last=np.inf):
    return Adjustment(model.lever_named[lever], 0, 0, scale, 0.0, first, last)


def test_in_the_baseline_the_counts_follow_their_tables(country):
    found = project(country)[1].values[:, 0]
    np.testing.assert_allclose(found[:, :2], np.broadcast_to([1600, 90], (5, 2)), rtol=1e-6)
    plain = Batch(country, SETS.take(slice(0, 1)), 1 / 16, width=UNCOMPILED)
    wanted = [quantity(country, "size"), quantity(country, "art_initiation")]
    assert not any(one.needs_detail for one in wanted)
    np.testing.assert_allclose(plain.follow([2004], wanted)[0, 0], project(country, until=2004)[1].values[0, 0, [0, 3]])


@pytest.mark.parametrize("first", [2001, 2006])
def test_a_scenario_that_changes_nothing_gives_the_baselines_bits(country, first):
    unchanged = project(country, scaled(country, "art_initiation", 1.0, first, 2009))
    np.testing.assert_array_equal(unchanged[1].values, project(country)[1].values)


def test_a_scenario_keeps_the_baselines_rates_and_not_its_counts(country):
    def slopes(t, y, contact, partners, art):
        size, (_, untreated, on_art) = y[:3].sum(), y[:3]
        growth = (50 + 2 * (50 * (t - 1980) - size) + 0.1 * untreated) / size
        starting = (t > 2003) * (10 + 2 * (10 * (t - 2003) - on_art) - growth * on_art) / untreated
        found = []
        for (s, u, a), force, starts in (y[:3], contact, starting), (y[3:], contact * partners, starting * art):
            cases = force * u / (s + u + a) * s
            found += [growth * s - cases, growth * u + cases - (0.1 + starts) * u, growth * a + starts * u]
        slopes.starting = starting * art
        return found

    changes = scaled(country, "partners", 0.5, 2005, 2008), scaled(country, "art_initiation", 2.0, 2005)
    found = project(country, *changes)[1].values[:, 0]
    for contact, ours in zip(CONTACTS, found, strict=True):
        y = np.tile([0.9 * 1075, 0.1 * 1075, 0], 2)
        for span, levers in (
            ((2001.5, 2003), (1, 1)),
            ((2003, 2005), (1, 1)),
            ((2005, 2008), (0.5, 2)),
            ((2008, 2012), (1, 2)),
        ):
            y = solve_ivp(slopes, span, y, args=(contact, *levers), rtol=1e-10, atol=1e-9).y[:, -1]
        np.testing.assert_allclose(ours, [y[3:].sum(), y[5], y[4:].sum(), slopes.starting], rtol=1e-5)
    assert (found[:, 0] > 1610).all()


def test_a_scenario_can_be_carried_on_after_its_changes_have_ended(country):
    change = scaled(country, "partners", 0.5, 2005, 2008)
    state, _ = project(country, change, until=2009)
    carried_on, _ = solve(country, SETS, state, Controls(), 2012)
    np.testing.assert_array_equal(carried_on.values, project(country, change)[0].values)


def uncompiled(model, until, *subjects, step=0.25, **values):
    sets = ParameterSets(tuple(values), np.array([[float(value)] for value in values.values()]), {})
    batch = Batch(model, sets, step, width=UNCOMPILED)
    return batch, batch.follow([until], [quantity(model, *subject.split(":")) for subject in subjects])[0, 0]


@pytest.mark.parametrize("by_partnerships", [False, True])
def test_a_baselines_prep_lowers_its_users_infections(by_partnerships):
    group = Axis("group", ["fsw", "men"])
    m = Flows("prep", 2000, by=group)
    susceptible, untreated = m.states("susceptible", "untreated")
    force = m.parameters(force=rate).force
    m.start(susceptible, 1)
    m.prep(group.by(fsw=0.5, men=0), 0.8)
    if by_partnerships:
        m.infection(susceptible, untreated)
        m.partnership("paid", "fsw", "men", force, 1)
    else:
        m.flow(susceptible, untreated, force)
    _, found = uncompiled(m.build(), 2001, "prevalence:fsw", "prevalence:men", "incidence:fsw", force=0.1)
    np.testing.assert_allclose(found, [1 - np.exp(-0.06), 1 - np.exp(-0.1), 0.06], rtol=1e-6)


def test_limits_keep_states_within_their_bounds():
    m = Flows("limited", 2000)
    water, tank, overdraft = m.state("water"), m.state("tank"), m.state("overdraft", people=False)
    m.start(tank, 4)
    m.enter(tank, 1)
    m.enter(water, m.parameters(filling=rate).filling)
    m.enter(overdraft, -water)
    m.limit(water, at_most=tank / 2)
    m.limit(overdraft, at_least=-3 * (m.time - 2000))
    model = m.build(indicators=[Count("water", "water"), Count("overdraft", "overdraft")])
    assert uncompiled(model, 2002, "water", "overdraft", filling=1)[1].tolist() == pytest.approx([2, -2])
    assert uncompiled(model, 2010, "water", "overdraft", filling=1)[1].tolist() == pytest.approx([7, -30])


@pytest.fixture(scope="module")
def signed():
    group = Axis("group", ["many", "few"])
    m = Flows("signed", 2000, by=group)
    susceptible, untreated = m.states("susceptible", "untreated")
    p = m.parameters(*(Parameter(name, -np.inf) for name in ("fixed", "seasonal", "crowding", "migration")))
    m.start(susceptible, group.by(many=1e6, few=100))
    m.start(untreated, 1)
    m.leave(untreated, p.fixed)
    m.leave(susceptible, 0.01 + p.seasonal * sin(2 * np.pi * m.time))
    m.leave(untreated, p.crowding * untreated / susceptible)
    m.enter(untreated["few"], p.migration, either_sign=True)
    return m.build()


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"fixed": -0.01}, "the rate from untreated is negative ("),
        ({"seasonal": 0.02}, "the rate from susceptible is negative ("),
        ({"crowding": -0.1}, "the rate from untreated is negative ("),
        ({"migration": -0.51}, "the count of untreated is negative in few"),
        ({"fixed": 1e6}, "a rate of 1e+06 a year is too fast to follow"),
        ({"seasonal": 0.005, "migration": -0.49, "crowding": 0.1}, ""),
    ],
)
def test_a_negative_rate_or_count_fails_the_set_and_is_named(signed, values, words):
    usual = dict.fromkeys(("fixed", "seasonal", "crowding", "migration"), 0)
    batch, found = uncompiled(signed, 2002, "prevalence", **usual | values)
    assert np.isnan(found[0]) == bool(words)
    assert not words or words in batch.failure(0).reason


@pytest.mark.parametrize("multiple", [1.0, 1.2])
def test_a_number_can_be_held_to_a_multiple_of_one_that_follows_a_table(country, multiple):
    change = programme_change(country, "number_on_art", ["all"], 2008, ramp=2)
    points, number = control_points([change], 2012), [number_of(country, change)]
    first = start(country, SETS, 1 / 16, points)
    usual = solve(country, SETS, first, Controls(), 2012, years=points, quantities=number)[1].values[:, :, 0]
    controls = Controls(holds=[hold_of(country, change, points, usual, full=multiple * usual)])
    found = solve(country, SETS, first, controls, 2012, years=[2012], quantities=number)[1].values[:, 0, 0]
    np.testing.assert_allclose(found, multiple * usual[:, -1], rtol=0 if multiple == 1 else 1e-4)
