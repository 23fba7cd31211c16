"""Tables of data: what the engine makes of them, and how a study gives them."""

import pickle

import numpy as np
import pytest
from helpers import edit, prior_sets
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

import hivcal
from hivcal.engine import Parameter
from hivcal.engine.batch import Batch
from hivcal.engine.indicators import quantity
from hivcal.engine.sets import ParameterSets, column_name
from hivcal.flows import Axis, Count, Flows, rate, series, total
from hivcal.lanes.cpu import UNCOMPILED
from hivcal.store.freshness import inputs_digest

SHAPES = ("linear", "cubic", "step")
SIDE = Axis("side", ["left", "right"])


@pytest.fixture(scope="module")
def twins():
    """Each shape as a table and as a series, and the integral of each. `speed` gives each set its own steps."""
    m = Flows("twins", 2000)
    p = m.parameters(speed=rate, **{shape: series(lambda name: Parameter(name, -np.inf), shape) for shape in SHAPES})
    m.start(quick := m.state("quick"), 1)
    m.leave(quick, p.speed)
    shown = {}
    for shape in SHAPES:
        table = m.table(f"{shape}_data", SIDE, shape=shape, default=7)
        shown |= {f"{shape}_{name}": value for name, value in {"table": table["left"], "series": p[shape]}.items()}
    shown |= {"slope": m.table("sloped", shape="cubic").slope, "known": table.known["left"], "default": table["right"]}
    for name, value in shown.items():
        m.count(f"{name}_now", value)
        m.start(integral := m.state(name, people=False), 1e4 + m.at_start(value))
        m.enter(integral, value, either_sign=True)
    return m.build(indicators=[Count(name, name) for one in shown for name in (one, f"{one}_now")])


def solved(model, knots, years, names, **options):
    tables = {f"{shape}_data": {("left",): knots} for shape in SHAPES} | {"sloped": {(): knots}}
    fixed = {column_name(shape, year): value for shape in SHAPES for year, value in knots.items()}
    sets = ParameterSets(("speed",), np.array([[0.0, 7.0, 23.0, 1.0, 90.0]]), fixed)
    batch = Batch(model.with_tables(tables), sets, 0.5, **options)
    return batch.follow(years, [quantity(model, name) for name in names])


KNOTS = st.dictionaries(
    st.integers(1995 * 8, 2012 * 8).map(lambda n: n / 8), st.integers(-40, 40).map(float), min_size=1
)


@settings(max_examples=25)
@given(KNOTS)
def test_a_table_gives_what_the_same_values_give_as_a_series(twins, knots):
    years = [2000, 2001.3, 2004, 2004.125, 2010]
    tables, serieses = (
        solved(twins, knots, years, [f"{shape}_{kind}{when}" for shape in SHAPES for when in ("", "_now")])
        for kind in ("table", "series")
    )
    assert np.isfinite(tables).all()
    np.testing.assert_allclose(tables, serieses, rtol=1e-13, atol=1e-11)


@pytest.mark.parametrize("options", [{}, {"width": UNCOMPILED}], ids=["compiled", "python"])
def test_a_tables_slope_its_years_and_its_default(twins, options):
    knots = {2001.0: 3.0, 2002.5: 4.0, 2003.0: 9.0, 2004.25: 10.0, 2006.0: 2.0}
    found = solved(twins, knots, [2000.5, 2002.75, 2007], ["slope_now", "slope", "known", "default_now"], **options)
    curve = PchipInterpolator(list(knots), list(knots.values()))  # which differs only in the first and last pieces
    expected = [
        [0, 1e4, 1e4, 7],
        [curve(2002.75, 1), 1e4 + curve(2002.75) - 3, 1e4 + 1.75, 7],
        [0, 1e4 - 1, 1e4 + 5, 7],
    ]
    np.testing.assert_allclose(found, np.broadcast_to(expected, found.shape), rtol=1e-12)


def test_a_count_can_follow_a_table():
    group = Axis("group", ["women", "men"])
    m = Flows("following", 2000, by=group)
    everyone = susceptible, untreated = m.states("susceptible", "untreated")
    wanted, size = m.table("population", group, shape="cubic"), total(*everyone, by=[group])
    m.start(susceptible, 0.9 * wanted * group.by(women=1, men=0.5))
    m.start(untreated, 0.1 * wanted * group.by(women=1, men=0.5))
    m.infection(susceptible, untreated)
    m.partnership("main", "women", "men", m.parameters(contact=rate).contact, untreated / size)
    m.leave(untreated, 0.3, counts_as="deaths")
    m.move(everyone, "men", "women", 0.02)
    m.enter(susceptible, 4)
    m.leave(everyone, -wanted.shortfall(size, m.net_flow(everyone, by=group)) / size, either_sign=True)
    by_year = {2000.0: 100.0, 2001.0: 130.0, 2002.0: 90.0}
    model = m.build().with_tables({"population": {("women",): by_year, ("men",): by_year}})
    batch = Batch(model, ParameterSets(("contact",), np.array([[0.5]]), {}), 1 / 16, width=UNCOMPILED)
    found = batch.follow([2001, 2002], [quantity(model, "size", sex) for sex in group])[0]
    np.testing.assert_allclose(found, [[130, 130 - 50 * np.exp(-2)], [90, 90 - 50 * np.exp(-4)]], rtol=1e-5)


ENTRANTS = "year,group,value,source\n1990,Other women,10,made up\n2000.5,other_women,30,\n2000,Sex workers,1,\n"


@pytest.fixture
def with_entrants(small):
    edit(small / "model.py", "MODEL = ", 'm.enter(S["women"], m.table("entrants", group, kind=rate))\nMODEL = ')
    (small / "entrants.csv").write_text(ENTRANTS)
    return small


def test_a_study_reads_its_table_and_its_copy_stands_alone(with_entrants, tmp_path):
    study = hivcal.load_study(with_entrants)
    expected = {"entrants": {("other_women",): {1990: 10, 2000.5: 30}, ("fsw",): {2000: 1}}}
    assert study.model.data == expected and not study.warnings
    copied = hivcal.load_study(hivcal.init(study, tmp_path / "copy"))
    assert copied.model.data == pickle.loads(pickle.dumps(study)).model.data == expected

    (with_entrants / "entrants.csv").rename(with_entrants / "other.csv")
    edit(with_entrants / "study.toml", "step = 0.25", 'step = 0.25\n[tables]\nentrants = "other.csv"')
    moved = hivcal.load_study(with_entrants)
    assert inputs_digest(moved) == inputs_digest(study) and moved.as_files()["entrants.csv"] == ENTRANTS.encode()
    edit(with_entrants / "other.csv", "30", "31")
    changed = hivcal.load_study(with_entrants)
    assert inputs_digest(changed) != inputs_digest(study)
    sizes = [
        Batch(one.model, prior_sets(one, 1), 1, width=UNCOMPILED).follow([1991], [quantity(one.model, "size")])
        for one in (study, changed)
    ]
    assert (sizes[1] - sizes[0]).item() == pytest.approx(1 / 10.5 / 2, rel=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Sex workers", "fws", "entrants.csv, row 4, column group: unknown group 'fws'. Did you mean 'fsw'?"),
        ("Sex workers", "", "row 4, column group: the cell is empty"),
        ("2000.5", "1990", "row 3, column year: row 2 already gives other_women in 1990"),
        ("2000.5", "1995-2000", "row 3, column year: '1995-2000' is not one year"),
        ("2000.5", "95", "row 3, column year: '95' is not one year"),
        (",30,", ",-30,", "row 3, column value: it is -30, but must be at least 0"),
        (",30,", ",thirty,", "row 3, column value:"),
        ("2000,Sex workers,1,\n", "", "entrants.csv: has no rows for fsw."),
        ("group,", "sex,", "there is no column 'group'"),
    ],
)
def test_a_mistake_in_a_table_is_located(with_entrants, cli, old, new, words):
    edit(with_entrants / "entrants.csv", old, new)
    assert words in cli("list", with_entrants, expect=2).err


def test_a_missing_table_a_second_one_and_an_empty_cell_are_noticed(with_entrants, cli):
    edit(with_entrants / "entrants.csv", ",30,", ",,")
    assert "row 3, column value: the cell is empty" in hivcal.load_study(with_entrants).warnings[0]
    (with_entrants / "entrants.tsv").write_text(ENTRANTS)
    assert "both entrants.csv and entrants.tsv" in cli("list", with_entrants, expect=2).err
    for path in with_entrants.glob("entrants.*"):
        path.unlink()
    assert (
        "Put entrants.csv beside this file, with the columns year, group, value"
        in cli("list", with_entrants, expect=2).err
    )
