"""Multipliers that are fitted or sampled, and the regression on them."""

import numpy as np
import pytest
from helpers import ask
from scipy import optimize, stats

import hivcal
from hivcal.engine.goals import LeastSquares, seek

ART = '[[change]]; lever = "art_initiation"; from_year = 2020'
RISK = '[[change]]; lever = "transmission"; from_year = 2020'
UNIFORM = 'multiply = {distribution = "uniform", low = 0.5, high = 1.5}'
COUNT = '[[measure]]; indicator = "cumulative_infections"; to_year = 2030'


def goal(indicator, value):
    return f'[[goal]]; indicator = "{indicator}"; year = 2030; value = {value}'


def test_refitting_agrees_with_scipy_inside_and_on_the_bounds():
    rng, bounds = np.random.default_rng(0), np.array([[0, 1], [0, 1], [1, 20.0]])
    mixing, wanted = np.eye(3) + 0.3 * rng.random((3, 3)), rng.uniform(0.3, 1.3, (40, 3))

    def residuals(sets, tried):
        return np.tanh((tried * [2, 2, 0.2]) @ mixing / 2) - 0.7 * wanted[sets]

    found = seek(residuals, LeastSquares(), np.tile([0.5, 0.5, 5.0], (40, 1)), *bounds.T).unknowns
    best = [optimize.least_squares(lambda m, i=i: residuals(i, m), [0.5, 0.5, 5], bounds=bounds.T) for i in range(40)]
    assert 5 < sum(one.cost < 1e-12 for one in best) < 35
    np.testing.assert_allclose(
        np.sum(residuals(np.arange(40), found) ** 2, axis=1) / 2, [b.cost for b in best], 0.02, 1e-8
    )


def test_several_multipliers_meet_several_goals(fitted, tmp_path):
    goals = f"{goal('on_art', 0.85)}; {goal('incidence', 0.0005)}"
    read = '[[measure]]; indicator = ["on_art", "incidence"]; to_year = 2030'
    result = ask(fitted, tmp_path, f"{ART}; fit = [0, 30]; {RISK}; fit = [0, 10]; {goals}; {read}")
    assert result.reach.reached.all() and not result.info["warnings"]
    np.testing.assert_allclose(result.draws.value, np.tile([0.85, 0.0005], 200), rtol=1e-4)

    first = result.multipliers.query("draw == 7").multiplier.to_numpy()
    again = ask(fitted, tmp_path, f"{ART}; multiply = {first[0]}; {RISK}; multiply = {first[1]}; {read}")
    assert list(again.draws.query("draw == 7").value) == pytest.approx([0.85, 0.0005], rel=1e-4)


def test_a_goal_beyond_the_bounds_reports_its_miss(fitted, tmp_path, cli):
    result = ask(fitted, tmp_path, f"{ART}; fit = [0.5, 1.2]; {goal('on_art', 0.999)}")
    assert (result.multipliers.multiplier == 1.2).all() and (result.reach.miss < -0.01).all()
    np.testing.assert_allclose(result.reach.miss, result.reach.attained - 0.999)
    assert "can't reach" in result.info["warnings"][0] and "Attained" in cli("scenario", fitted, "case0.toml").out


def test_sampled_multipliers_are_a_latin_hypercube_for_each_set(fitted, tmp_path):
    result = ask(
        fitted, tmp_path, f'samples = 5; {ART}; multiply = {{distribution = "beta", value = 0.65, n = 5.3}}; {COUNT}'
    )
    percentiles = stats.beta(0.65 * 5.3, 0.35 * 5.3).cdf(result.multipliers.multiplier).reshape(200, 5)
    assert (np.sort(5 * percentiles).astype(int) == np.arange(5)).all()
    fixed = ask(fitted, tmp_path, f"{ART}; multiply = {result.multipliers.multiplier[13]}; {COUNT}")
    assert fixed.draws.value[2] == result.draws.query("draw == 2 and sample == 3").value.item()


def test_the_regression_finds_a_known_effect_and_its_modifier(fitted, tmp_path, no_figures):
    """Incidence at the instant of the change is the baseline's times the multiplier, whatever else is sampled."""
    read = '[[measure]]; indicator = "incidence"; to_year = 2020'
    variables = (
        '[[predictor]]; name = "<b>fall</b>"; indicator = "incidence"; year = 2020; short_of = "baseline"; '
        '[[modifier]]; name = "idle"; parameter = "2 * seed_prevalence"; [[modifier]]; name = "flat"; parameter = "1"'
    )
    result = ask(fitted, tmp_path, f'result = "difference"; {RISK}; {UNIFORM}; {read}; {variables}')
    difference = result.draws.value - result.draws.baseline
    np.testing.assert_allclose(
        result.regression.estimate, [difference.mean(), -difference.std(ddof=0), 0, np.nan], atol=1e-12
    )
    np.testing.assert_allclose(result.residuals[["simulated", "estimated"]].T, [difference] * 2, atol=1e-12)
    assert "no estimate" in result.info["warnings"][0]
    hivcal.attribute(fitted, 2000, 2010)
    assert "<b>fall" not in hivcal.write_report(fitted).read_text()
    assert {"regression-case0.png", "who-infected-whom-by-year.png"} <= {p.name for p in (fitted / "figures").iterdir()}


def test_yearly_shares_add_up_and_match_a_period(fitted):
    result = hivcal.attribute(fitted, 2005, 2006)
    yearly = result.yearly_shares.query("kind != 'label'")
    np.testing.assert_allclose(yearly.groupby(["year", "kind"])["mean"].sum(), 1)
    np.testing.assert_allclose(
        yearly.query("year == 2005 and kind == 'acquired'")["median"],
        result.shares.query("kind == 'acquired'")["median"],
    )
    by_route = result.transmissions.groupby(["source", "acquirer", "partnership"], sort=False).infections.mean()
    np.testing.assert_allclose(result.yearly_flows.query("year == 2005")["mean"], by_route)
    passed_on, acquired = (
        result.transmissions.query(f"{side} == 'fsw'").groupby("draw").infections.sum()
        for side in ("source", "acquirer")
    )
    medians = result.yearly_infections.query("year == 2005 and name == 'fsw'").set_index("kind")["median"]
    np.testing.assert_allclose(medians[["acquired", "ratio"]], [acquired.median(), (passed_on / acquired).median()])


PREDICTOR = '[[predictor]]; name = "a"; indicator = "prevalence"; year = 2025'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{ART}; fit = [0, 1]", "only one of fit and"),
        (f"{ART}; multiply = 2; {goal('on_art', 0.5)}", "only one of fit and"),
        (f"{ART}; fit = [1, 0]; {goal('on_art', 0.5)}", "least and then its most"),
        (f"{ART}; fit = true; {goal('on_art', 0.5)}", "least and then its most"),
        (f"{ART}; fit = [0, 1]; {goal('on_art', 80)}", "at most 1"),
        (f"samples = 3; {ART}; multiply = 2", "no multiplier is sampled"),
        (f'{ART}; multiply = {{distribution = "beta", value = 2, n = 5}}', "below 1"),
        (f'{ART}; multiply = {{distribution = "normal", value = 1, sd = 1}}', "at least 0"),
        (f'{ART}; multiply = {{distribution = "gamma", value = 1}}', "takes value and sd"),
        (f"{ART}; {UNIFORM}; {PREDICTOR}; {PREDICTOR}", "is taken"),
        (f'{ART}; {UNIFORM}; {PREDICTOR}; short_of = "all"', "with itself"),
        (f'{ART}; {UNIFORM}; [[predictor]]; name = "a"; parameter = "__import__(1)"', "unknown parameter"),
        (f'{ART}; {UNIFORM}; [[modifier]]; name = "a"; parameter = "1"', "no predictor"),
    ],
)
def test_a_mistake_names_its_fix(fitted_once, tmp_path, text, words):
    with pytest.raises(hivcal.HivcalError, match=words) as error:
        ask(fitted_once, tmp_path, text)
    assert "case0.toml" in str(error.value)


def test_a_limit_leaves_alone_the_sets_that_are_within_it(fitted, tmp_path):
    read = '[[measure]]; indicator = ["on_art", "incidence"]; to_year = 2030'
    usual = ask(fitted, tmp_path, read).draws.baseline.to_numpy().reshape(-1, 2)
    for column, (change, indicator, key) in enumerate([(ART, "on_art", "at_least"), (RISK, "incidence", "at_most")]):
        limit = np.median(usual[:, column])
        result = ask(fitted, tmp_path, f'{change}; reach = {{indicator = "{indicator}", year = 2030, {key} = {limit}}}')
        expected = (np.maximum if key == "at_least" else np.minimum)(usual[:, column], limit)
        np.testing.assert_allclose(result.reach.attained, expected, rtol=1e-6)
        assert list(result.reach.multiplier == 1) == list(expected == usual[:, column])
        assert result.reach.reached.all() and not result.info["warnings"]


def test_a_limit_is_kept_when_another_change_would_break_it(linear, tmp_path):
    dropout = '[[change]]; lever = "art_dropout"; from_year = 2025; multiply = 8'
    usual = ask(linear, tmp_path, '[[measure]]; indicator = "on_art"; to_year = 2030').draws.baseline.min()
    least = f'{ART}; reach = {{indicator = "on_art", year = 2030, at_least = {0.9 * usual}}}'
    alone, both = (ask(linear, tmp_path, text).reach for text in (least, f"{dropout}; {least}"))
    assert (alone.multiplier == 1).all() and (both.multiplier > 1).any() and both.reached.all()


def test_a_file_may_mix_a_fit_a_reach_and_a_programme(fitted, tmp_path):
    prep = '[[change]]; indicator = "number_on_prep"; population = "fsw"; set = 900; efficacy = 0.9; from_year = 2029'
    art = f'{ART}; reach = {{indicator = "on_art", year = 2030, value = 0.9}}'
    read = '[[measure]]; indicator = ["number_on_prep", "on_art", "incidence"]; to_year = 2030'
    text = f"end_year = 2030; {prep}; {art}; {RISK}; fit = [0, 10]; {goal('incidence', 0.0003)}; {read}"
    result = ask(fitted, tmp_path, text)
    np.testing.assert_allclose(result.draws.value, np.tile([900, 0.9, 0.0003], 200), rtol=1e-4)
    assert list(result.reach.multiplier.notna()[:2]) == [True, False]
