"""What a modeller meets in hivcal.flows: its examples, its messages and its account of a model."""

import re

import numpy as np
import pytest
from helpers import ROOT, SMALL, append, edit, prior_sets
from scipy.integrate import solve_ivp

import hivcal
from hivcal.engine import Slot
from hivcal.engine.batch import Batch
from hivcal.engine.indicators import output_series, quantity
from hivcal.engine.levers import Adjustment
from hivcal.engine.sets import ParameterSets
from hivcal.flows import Axis, Count, Flows, Formula, cos, rate, series, sin, total, where
from hivcal.lanes.cpu import UNCOMPILED


def uncompiled(model, sets, step, years, *subjects, changes=(), since=None):
    """The first set's values, by year and subject. This saves compiling each model."""
    batch = Batch(model, sets.take(slice(0, 1)), step, detailed=True, width=UNCOMPILED)
    if changes:
        batch.advance(since)
        batch = batch.fork(changes)
    return batch.follow(years, [quantity(model, *subject.split(":")) for subject in subjects])[0]


def test_the_granich_example_matches_scipy():
    study = hivcal.load_study(ROOT / "examples/granich")
    sets = prior_sets(study, 1)
    p = {column: sets[column][0] for column in sets.columns}

    def slope(year, y):
        s, i, a = y[0], y[1:5], y[5:9]
        n, rho, tau = y[:9].sum(), p["progression"], np.interp(year, [2004, 2010], [0, 0.05])
        cases = p["transmission_rate"] * np.exp(-p["heterogeneity"] * (1 - s / n)) * (i.sum() + 0.01 * a.sum()) / n * s
        di = np.append(cases, rho * i[:3]) - (rho + tau + 0.02) * i + 0.015 * a
        da = np.append(0, 0.15 * a[:3]) - (0.15 + 0.015 + 0.02) * a + tau * i
        return [0.03 * n - 0.02 * s - cases, *di, *da, rho * i[3] + 0.15 * a[3]]

    first = np.append(2e7 * np.array([1 - p["seed_prevalence"], p["seed_prevalence"]]), np.zeros(8))
    y = solve_ivp(slope, (1985, 2015), first, rtol=1e-10, atol=1e-6).y[:, -1]
    subjects = "prevalence", "number_on_art", "size:stage_2", "cumulative_deaths"
    found = uncompiled(study.model, sets, study.step, [2015], *subjects)[0]
    np.testing.assert_allclose(found, [y[1:9].sum() / y[:9].sum(), y[5:9].sum(), y[2], y[9]], rtol=2e-5)


def test_the_menzies_example_matches_scipy_under_its_scenario():
    study = hivcal.load_study(ROOT / "examples/menzies")
    sets = prior_sets(study, 1)
    p = {column: sets[column][0] for column in sets.columns}
    b, onward, uptake = p["share_at_risk"], p["progression"], p["uptake_rate"]
    mortality = 0.015 + np.array([0, 0, p["early_mortality"], p["late_mortality"], p["treated_mortality"]])

    def slope(year, y, access):
        _, s, early, late, treated = y[:5]
        cases, early_starts = p["contact_rate"] * (early + late) / y[1:5].sum() * s, access * uptake * early
        moves = [0, -cases, cases - onward * early - early_starts, onward * early - uptake * late]
        change = np.append(moves, uptake * late + early_starts) + 15_000 * np.array([1 - b, b, 0, 0, 0])
        return [*(change - mortality * y[:5]), y[:5].sum(), 1000 * treated]

    y = 1e6 * np.array([1 - b, b - 0.001, 0.001, 0, 0, 0, 0])
    for span, access in ((2000, 2015), 0), ((2015, 2020), 1):
        y = solve_ivp(slope, span, y, args=(access,), rtol=1e-10, atol=1e-6).y[:, -1]
    survival = 1 / (mortality[2] + onward) + onward / (mortality[2] + onward) / mortality[3]
    change = Adjustment(study.model.lever_named["early_access"], 0, 0, 0.0, 1.0, 2015.0)
    subjects = "prevalence", "survival", "in_treatment", "cumulative_life_years", "cumulative_cost"
    found = uncompiled(study.model, sets, study.step, [2020], *subjects, changes=[change], since=2015)[0]
    np.testing.assert_allclose(found, [y[2:5].sum() / y[:5].sum(), survival, y[4], y[5], y[6]], rtol=1e-4)


def test_a_scenario_wakes_states_that_would_still_be_skipped():
    """ART's series is 0 until 2010, and a scenario sets its rate from 2001."""
    group = Axis("group", [f"g{i}" for i in range(32)])
    m = Flows("waking", 2000, by=group)
    susceptible, untreated, on_art = m.states("susceptible", "untreated", "on_art")
    m.start(susceptible, 1)
    m.start(untreated, 1)
    m.flow(untreated, on_art, m.lever("art_initiation", m.parameters(starting=series(rate)).starting))
    model = m.build()
    assert [len(phase.dormant) for phase in model.kernels.phases] == [32]
    sets = ParameterSets(("starting@2010", "starting@2020"), np.array([[0.0], [1.0]]), {})
    change = Adjustment(model.lever_named["art_initiation"], 0, 0, 0.0, 0.2, 2001.0)
    found = uncompiled(model, sets, 0.5, [2001, 2003], "on_art", changes=[change], since=2001)
    np.testing.assert_allclose(found[:, 0], [0, 1 - np.exp(-0.4)], rtol=1e-5)


def test_a_fast_cycle_gets_steps_that_keep_it_stable():
    m = Flows("cycle", 2000)
    states = m.states("susceptible", "untreated", "on_art")
    speed = m.parameters(speed=rate).speed
    m.start(states[1], 3)
    for origin, destination in zip(states, [*states[1:], states[0]], strict=True):
        m.flow(origin, destination, speed)
    sets = ParameterSets(("speed",), np.array([[20.0]]), {})
    assert uncompiled(m.build(), sets, 1, [2002], "prevalence")[0, 0] == pytest.approx(2 / 3)


def test_labels_give_cells_populations_and_slots():
    group = Axis("group", ["wives", "fsw", "men"], women=["wives", "fsw"])
    age = Axis("age", ["young", "old"])
    m = Flows("labels", 2000, by=[group, age], nobody=["fsw old"], populations={"key": ["fsw", "men young"]})
    susceptible, untreated = m.states("susceptible", "untreated")
    m.start(susceptible, 1)
    m.start(untreated["fsw"], 1)
    m.leave(untreated, m.lever("testing", 1, "women", by=[group, age]) * m.parameters(a=rate).a)
    m.infection(susceptible, untreated)
    m.partnership("paid", "fsw", "men", 1, total(untreated, by=[group]))
    model = m.build(indicators=[Formula("twice", lambda p: 2 * p.a)])
    assert model.cells == ["wives_young", "wives_old", "fsw_young", "men_young", "men_old"]
    assert model.populations["key"] == ["fsw_young", "men_young"]
    slots = {lever.name: list(lever.slots) for lever in model.levers}
    assert slots["testing"] == [Slot("wives young"), Slot("wives old"), Slot("fsw young")]
    assert slots["partners"] == [Slot("fsw", "men", "paid")]
    assert slots["transmission"] == [Slot("men", "fsw", "paid"), Slot("fsw", "men", "paid")]
    assert slots["susceptibility"] == slots["transmission"][::-1]


STAGED = 'L = m.state("late", Axis("stage", ["a", "b"]), status="untreated"); '


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("m.leave(U, 1 if p.survival > 5 else 0)", "Write where(condition, a, b)"),
        ("m.leave(U, max(p.survival, 1))", "minimum or maximum"),
        ("import math; m.leave(U, math.exp(p.survival))", "from hivcal.flows, not from math"),
        ("import numpy; m.leave(U, numpy.exp(p.survival))", "from hivcal.flows, not from math"),
        ("m.leave(U, p.survivl)", "Did you mean 'survival'"),
        ('m.leave(U["fws"], 1)', "Did you mean 'fsw'"),
        ('m.leave(U["fsw clients"], 1)', "chosen twice"),
        ('m.leave(U, "survival")', "can't be part of an equation"),
        ("m.leave(U, -0.1)", "negative"),
        ("m.leave(U, p.exit_rate * U)", "for each person"),
        ("m.leave(U, p.exit_rate * U)", "add density_dependent=True"),
        ('m.leave(U, 1 if group == "fsw" else 0)', "Write where(condition, a, b)"),
        ('m.leave(U, group == "fws")', "Did you mean 'fsw'"),
        ("from hivcal.flows import call; m.leave(U, call(lambda x, out: 2 * x, p.survival))", "never sets its result"),
        ('m.state("child", status="untreated", by=[])', "needs by and population"),
        ('m.subgroup("pregnant", S, group.by(women=0.1, men=0))', "no weight for untreated[other_women]"),
        ("m.leave(U, group == 2)", "can't equal a number"),
        ('m.table("priors")', "is taken"),
        ("m.leave(U + T, 1)", "isn't a state"),
        ("m.leave(U, group.by(women=1))", "other_men has no value"),
        ("m.flow(U, U, 1)", "leaves everyone where they are"),
        ('m.flow(U, T["women"], 1)', "isn't in the destination"),
        ('m.move(U, "fsw", "women", 1)', "no set"),
        ("m.enter(S, U.sum())", "every group"),
        ("m.start(T, U)", "can't depend on a state"),
        ("m.parameters(speed=0.3)", "table of priors"),
        ("m.parameters(survival=rate)", "is taken"),
        ('m.state("acute")', "has no HIV status"),
        ('m.state("acute", status="untreated")', "nobody ever enters"),
        (STAGED + "m.flow(U, L, 1)", "need a stage"),
        (STAGED + "m.leave(U, (U + L).sum())", "counted repeatedly"),
        (STAGED + "m.leave(U, L.axes[1].by(a=1, b=2))", "varies by stage"),
        ('m.lever("testing", p.exit_rate)', "changes nothing"),
        ('m.leave(U, m.lever("speed", 1))', "needs unit="),
        ('m.leave(U, m.lever("testing", 1, "fws"))', "Did you mean 'fsw'"),
        ('m.leave(U, m.lever("testing", U / size))', "depends on a state"),
        ('m.routes("casual", "fsw", "men")', "has no hazard"),
        ('m.partnership("commercial", "clients", "fsw", 1, U)', "declared twice"),
        ('m.leave(U, 1, counts_as="death")', "Did you mean 'deaths'"),
    ],
)
def test_a_mistake_gets_its_own_line_and_a_fix(small, cli, line, words):
    edit(small / "model.py", "MODEL = ", f"{line}\n\nMODEL = ")
    number = (small / "model.py").read_text().splitlines().index(line) + 1
    error = cli("list", small, expect=2).err
    assert f"model.py, line {number}:" in error and words in error and len(error.splitlines()) == 1


def test_list_gives_the_diagram_and_equations_in_the_modellers_words(cli):
    text = cli("list", SMALL).out
    assert "├─r1─▶ on_art, as art_starts" in text
    assert "d untreated/dt = λ × susceptible − (r1 + r2 + r3) × untreated" in text
    assert "r1 = ⟨art_initiation: art_start_rate(t)⟩" in text
    assert "paid_contact = commercial_rate × (1 − condom_efficacy × condom_use) / size[clients]" in text


def test_a_written_rate_has_the_brackets_that_keep_its_value(small, cli):
    written = "(a - (b - c)) / (a * b) * (c / a) ** (b + 1) - (-a) ** 2 / (b / c) + (a**b) ** c"
    names = "a, b, c = p.survival, p.exit_rate, p.population"
    edit(small / "model.py", "MODEL = ", f"{names}\nm.leave(T, {written})\nMODEL = ")
    shown = cli("list", small, "--json").json["equations"]["rates"][-1].partition("= ")[2]
    shown = shown.translate(str.maketrans({"×": "*", "−": "-", "^": "**", "²": "**2"}))
    values = {"a": 2.0, "b": 3.0, "c": 7.0, "survival": 2.0, "exit_rate": 3.0, "population": 7.0}
    assert eval(shown, values) == pytest.approx(eval(written, values))


def test_the_example_of_hand_written_kernels_runs():
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/reference/kernels.md").read_text(), re.S)[1]
    exec(code, names := {})
    values = {"seed_prevalence": 0.1, "contact_rate": 0.0, "survival": 10.0, "art_start_rate@2000": 0.0}
    sets = ParameterSets(tuple(values), np.array([[value] for value in values.values()]), {})
    assert uncompiled(names["MODEL"], sets, 0.5, [1987], "prevalence")[0, 0] == pytest.approx(0.1 * np.exp(-0.2))


def test_a_lever_for_one_population_leaves_the_others_as_usual():
    m = Flows("limited", 2000, by=Axis("group", ["fsw", "others"]))
    susceptible, untreated, on_art = m.states("susceptible", "untreated", "on_art")
    m.start(susceptible, 1)
    m.start(untreated, 1)
    m.flow(untreated, on_art, m.lever("art_initiation", m.parameters(usual=rate).usual, "fsw"))
    model = m.build()
    doubled = Adjustment(model.lever_named["art_initiation"], 0, 0, 2.0, 0.0, 2000.0)
    sets = ParameterSets(("usual",), np.array([[0.1]]), {})
    found = uncompiled(model, sets, 0.5, [2001], "on_art:fsw", "on_art:others", changes=[doubled], since=2000)[0]
    np.testing.assert_allclose(found, 1 - np.exp([-0.2, -0.1]), rtol=1e-5)


def test_a_rate_can_be_a_formula_in_time_with_numpys_numbers_and_derived_parameters():
    group = Axis("group", ["a", "b"])
    m = Flows("timed", 2000, by=group)
    susceptible, untreated = m.states("susceptible", "untreated")
    m.parameters(half=rate)
    p = m.derived(lambda sets, options: {"whole": 2 * sets["half"]}, whole=rate)
    m.start(susceptible, m.time - 1999)
    rising = np.float64(0.5) * p.whole * (m.time - 2000) * group.by(np.array([1.0, 2.0]))
    m.flow(susceptible, untreated, where(m.option("spreads", True), rising, 0))
    sets = ParameterSets(("half",), np.array([[0.1]]), {})
    found = uncompiled(m.build(), sets, 0.25, [2002], "prevalence:a", "prevalence:b", "size")[0]
    np.testing.assert_allclose(found, [1 - np.exp(-0.2), 1 - np.exp(-0.4), 2], rtol=1e-5)


def one_set(**values):
    return ParameterSets(tuple(values), np.array([[float(value)] for value in values.values()]), {})


@pytest.mark.parametrize("line", ["m.flow(T, U, 0.5)", "m.start(T, 1)", 'm.count("suppressed", T)'])
def test_a_declaration_after_build_is_refused_at_its_line(small, cli, line):
    append(small / "model.py", line)
    number = len((small / "model.py").read_text().splitlines())
    assert f"model.py, line {number}: this comes after build()" in cli("list", small, expect=2).err
    append(small / "model.py", "MODEL = m.build()")
    cli("list", small)


def test_an_axis_can_be_compared_with_labels_and_with_its_partner():
    group = Axis("group", ["wives", "fsw", "men"], women=["wives", "fsw"])
    assert where(group == "fsw", 5, 2).terms.tolist() == [2, 5, 2]
    assert (group != "women").terms.tolist() == [0, 0, 1]
    assert (group == ["wives", "men"]).terms.tolist() == [1, 0, 1]
    assert (0.5 * (group != group.partner)).terms.tolist() == (0.5 - 0.5 * np.eye(3)).tolist()
    assert group not in [group.partner] and group in [group.partner, group]


def test_crowding_gives_logistic_growth_even_from_far_above_its_limit():
    m = Flows("crowded", 2000)
    animals, p = m.state("animals"), m.parameters(first=rate)
    m.start(animals, p.first)
    m.enter(animals, 0.5 * animals)
    m.leave(animals, 0.05 * animals, density_dependent=True)
    model = m.build(indicators=[Count("animals", "animals")])
    for first, step, tolerance in (1, 0.25, 1e-5), (1000, 1, 0.05):
        expected = 10 / (1 + (10 / first - 1) * np.exp(-0.5 * 4))
        assert uncompiled(model, one_set(first=first), step, [2004], "animals")[0, 0] == pytest.approx(
            expected, tolerance
        )


def test_a_seasonal_rate_may_have_either_sign():
    m = Flows("seasons", 2000)
    animals, angle = m.state("animals"), 2 * np.pi * m.time
    m.start(animals, 1)
    m.leave(animals, m.parameters(size=rate).size * (sin(angle) + cos(angle)), either_sign=True)
    found = uncompiled(
        m.build(indicators=[Count("animals", "animals")]), one_set(size=3), 1 / 32, [2000.625], "animals"
    )
    assert found[0, 0] == pytest.approx(np.exp(-3 / (2 * np.pi)), 1e-5)


@pytest.fixture(scope="module")
def family():
    """Children have a sex and no group. They turn 15 at 0.1 a year, and those with HIV die at 0.2."""
    group = Axis("group", ["wives", "fsw", "husbands"], women=["wives", "fsw"], men=["husbands"])
    age, sex = Axis("age", ["15-24", "25+"], **{"15+": ["15-24", "25+"]}), Axis("sex", ["women", "men"])
    m = Flows("family", 2000, by=[group, age])
    adults = susceptible, untreated = m.states("susceptible", "untreated")
    children = [
        m.state(f"child_{name}", status=name, by=[sex], population="0-14") for name in ("susceptible", "untreated")
    ]
    m.start(susceptible, 9)
    m.start(untreated, age.by([1, 3]))
    m.start(children[0], sex.by([40, 50]))
    m.start(children[1], 5)
    turning = m.parameters(turning=rate).turning
    joining = sex.by(women=group.by(wives=0.9, fsw=0.1, men=0), men=group == "men")
    for child, adult in zip(children, adults, strict=True):
        m.flow(child, adult["15-24"], turning * joining)
    m.leave(children[1], 0.2, counts_as="deaths")
    births = group.by(women=age.by([0.2, 0.1]), men=0)
    m.subgroup("pregnant_women", susceptible, births)
    m.subgroup("pregnant_women", untreated, births / 2)
    return m.build(reported=["all", "0-14", "pregnant_women"])


def test_children_count_in_everyone_and_in_no_group_or_adult_age(family):
    subjects = "size", "size:0-14", "size:men 0-14", "size:15+", "size:fsw", "size:women", "deaths:0-14", "deaths:15+"
    first, later = uncompiled(family, one_set(turning=0.1), 0.125, [2000, 2002], *subjects)
    assert first.tolist() == [166, 100, 55, 66, 22, 89, 2, 0]
    well, ill = np.exp(-0.1 * 2), np.exp(-0.3 * 2)
    girls_grown, boys_grown = (number * (1 - well) + 5 * (1 - ill) / 3 for number in (40, 50))
    expected = [90 * well + 10 * ill, 50 * well + 5 * ill, 66 + girls_grown + boys_grown, 22 + 0.1 * girls_grown]
    np.testing.assert_allclose(later[1:5], expected, rtol=1e-7)


def test_a_subgroup_is_a_weighted_part_that_adds_nobody(family):
    subjects = "size:pregnant_women", "prevalence:pregnant_women 15-24", "size:fsw pregnant_women hiv_positive"
    found = uncompiled(family, one_set(turning=0.1), 1, [2000], *subjects)[0]
    np.testing.assert_allclose(found, [2 * (1.8 + 0.9 + 0.1 + 0.15), 0.1 / 1.9, 0.25])
    assert ("prevalence", "pregnant_women") in output_series(family)
    assert ("deaths", "pregnant_women") not in output_series(family)
    with pytest.raises(hivcal.HivcalError, match="can't give deaths among"):
        quantity(family, "deaths", "pregnant_women")
    with pytest.raises(hivcal.HivcalError, match="nobody is in"):
        quantity(family, "size", "pregnant_women men")
