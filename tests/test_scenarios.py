import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, contents
from scipy import stats

import hivcal
from hivcal.analysis.quantiles import summarise
from hivcal.inputs.scenario.frame import Frame
from hivcal.inputs.scenario.scenarios import read_scenario
from hivcal.inputs.study.loading import bundled_studies

MEASURES = """
[[measure]]
indicator = ["cumulative_infections", "cumulative_deaths", "prevalence", "suppressed_among_on_art"]
population = ["all", "fsw", "msm"]
from_year = 2019.3
to_year = 2026
"""


@pytest.fixture(scope="module")
def accepted_sets():
    accepted = pd.read_csv(REFERENCE / "yaounde/loglik.csv").accepted == 1
    return pd.read_csv(REFERENCE / "yaounde/params.csv")[accepted]


@pytest.fixture(scope="module")
def simulated(accepted_sets):
    return hivcal.simulate("yaounde", accepted_sets).path


@pytest.fixture
def run(simulated, tmp_path):
    return shutil.copytree(simulated, tmp_path / "run")


@pytest.fixture
def ask(run, tmp_path):
    """Runs changes, each given as the lines of its table with `;` between them."""

    def call(*changes, rest=MEASURES):
        path = tmp_path / f"case{len(list(tmp_path.glob('*.toml')))}.toml"
        path.write_text("".join(f"[[change]]\n{change.replace('; ', chr(10))}\n" for change in changes) + rest)
        hivcal.run_scenario(run, path)
        return hivcal.open_run(run).scenarios[path.stem]

    return call


def values(result, indicator, population="all", column="value"):
    return result.draws.query("indicator == @indicator and population == @population")[column].to_numpy()


def test_the_reference_scenarios_match(run):
    expected = pd.read_csv(REFERENCE / "yaounde/scenarios.csv")
    hivcal.run_scenario(run, *expected.scenario.unique())
    found = pd.concat(result.draws.assign(scenario=name) for name, result in hivcal.open_run(run).scenarios.items())
    both = expected.merge(found, on=list(expected.columns[:-2]), validate="1:1")
    assert len(both) == len(expected)
    np.testing.assert_allclose(both[["baseline_y", "value_y"]], both[["baseline_x", "value_x"]], rtol=1e-4)


@pytest.mark.parametrize("name", bundled_studies())
def test_every_bundled_scenario_reads(name):
    study = hivcal.load_study(name)
    frame = Frame(study.model, study.start_year, study.end_year, tuple(study.priors.by_column))
    assert study.scenarios and all(read_scenario(file, frame).description for file in study.scenarios.values())


LEVERS = [lever.name for lever in hivcal.load_study("yaounde").model.levers]


def test_a_scenario_that_changes_nothing_equals_the_baseline_exactly(ask):
    result = ask(*(f'lever = "{lever}"; multiply = 1; from_year = 2020.37; ramp_years = 1.1' for lever in LEVERS))
    assert np.array_equal(result.draws.value, result.draws.baseline)
    assert not result.trajectories.filter(like="difference").any(axis=None)


@pytest.mark.parametrize("lever", LEVERS)
def test_each_lever_acts_the_right_way_and_only_from_its_window(ask, lever):
    early = (
        '[[measure]]\nindicator = "cumulative_infections"\npopulation = "men"\nfrom_year = 2001.1\nto_year = 2020.37'
    )
    result = ask(f'lever = "{lever}"; multiply = 0.5; from_year = 2020.37', rest=MEASURES + early)
    assert np.array_equal(*(values(result, "cumulative_infections", "men", side) for side in ("baseline", "value")))
    assert not result.trajectories.query("year <= 2020").filter(like="difference").any(axis=None)
    rise = values(result, "cumulative_infections") - values(result, "cumulative_infections", column="baseline")
    assert (
        np.sign(rise) == (-1 if lever in ("partners", "art_dropout", "susceptibility", "transmission") else 1)
    ).all()


def test_set_ramp_freeze_same_as_and_the_ceiling(ask):
    def suppression(*changes, population="all"):
        result = ask(*(f'lever = "viral_suppression"; from_year = 2024; {change}' for change in changes))
        return values(result, "suppressed_among_on_art", population)

    usual = suppression("multiply = 1")
    assert suppression("set = 0.3") == pytest.approx(0.3)
    assert suppression("multiply = 5") == pytest.approx(1)
    assert suppression("set = 0.3; ramp_years = 8") == pytest.approx(0.75 * usual + 0.25 * 0.3)
    assert suppression("set = 0.3; to_year = 2025") == pytest.approx(usual)
    assert suppression("freeze = true") == pytest.approx(0.9 - (0.9 - usual) * 6 / 4)  # it rises to 0.9 in 2030
    assert suppression('set = 0.3; population = "fsw"', population="msm") == pytest.approx(usual)
    copied = 'set = 0.3; population = "fsw"', 'same_as = "fsw"; population = "msm"', "multiply = 2"
    assert suppression(*copied, population="msm") == pytest.approx(0.6)


def test_limits_pick_out_who_acquires_and_who_passes_on(ask):
    def infections(*changes):
        result = ask(*(f"multiply = 0; from_year = 2019; {change}" for change in changes))
        return np.array([values(result, "cumulative_infections", people) for people in ("all", "fsw", "msm")])

    protected = infections('lever = "susceptibility"; population = "fsw"')
    assert not protected[1].any() and protected[2].all()
    assert np.array_equal(protected, infections('lever = "transmission"; partner = "fsw"'))
    both_ways = (
        f'lever = "{lever}"; population = "fsw"; partner = "clients"' for lever in ("susceptibility", "transmission")
    )
    assert np.array_equal(
        infections(*both_ways), infections('lever = "partners"; population = "clients"; partner = "fsw"')
    )


def test_a_union_changes_a_shared_partnership_once(ask):
    change = 'lever = "condom_use"; multiply = 0.5; from_year = 2020; partnership = "commercial"'
    assert ask(change).draws.equals(ask(f'{change}; population = ["fsw", "clients"]').draws)


def test_a_windows_ends_are_exact_whatever_the_step(accepted_sets):
    runs = [hivcal.simulate("yaounde", accepted_sets, step=step, years=2020) for step in (1 / 7, 1 / 100)]
    coarse, fine = (hivcal.run_scenario(run, "condoms-windows").query("result == 'difference'") for run in runs)
    np.testing.assert_allclose(coarse["median"], fine["median"], rtol=2e-3)


def test_a_sweep_equals_its_scenarios_one_by_one(ask):
    swept = ask('lever = "condom_use"; from_year = 2020; multiply = [0.9, 0.5]; duration_years = [0.3, 1, 2]').draws
    single = ask('lever = "condom_use"; from_year = 2020; multiply = 0.5; to_year = 2020.3').draws
    assert swept.variant.nunique() == 6
    assert np.array_equal(swept.query("multiply == 0.5 and duration_years == 0.3").value, single.value)


def test_several_goals_are_reached_together(ask):
    result = ask(
        'lever = "art_initiation"; from_year = 2020; reach = {indicator = "on_art", year = 2026, value = 0.7}',
        'lever = "partners"; from_year = 2020; reach = {indicator = "prevalence", year = 2026, value = 0.04}',
    )
    assert result.reach.reached.all() and "raised partners" in result.info["warnings"][-1]
    assert values(result, "prevalence") == pytest.approx(0.04, rel=1e-4)


def test_a_goal_out_of_reach_is_reported_draw_by_draw(ask):
    least = values(ask('lever = "partners"; from_year = 2020; multiply = 0'), "prevalence")
    goal = f'{{indicator = "prevalence", year = 2026, value = {least.mean()}}}'
    result = ask(f'lever = "partners"; from_year = 2020; reach = {goal}')
    assert (
        list(result.reach.reached) == list(least < least.mean()) and "can't reach a goal" in result.info["warnings"][0]
    )
    assert (result.reach.multiplier[~result.reach.reached] == 0).all()


def test_results_are_paired_before_they_are_summarised(ask):
    result = ask('lever = "art_initiation"; from_year = 2020; multiply = 0')
    old, new = (values(result, "cumulative_deaths", "msm", side) for side in ("baseline", "value"))
    summary = result.summary.query("indicator == 'cumulative_deaths' and population == 'msm'").set_index("result")
    expected = {"difference": new - old, "relative_change": new / old - 1}
    for name, paired in (
        expected | {"fraction_averted": 1 - old / new, "attributable_fraction": 1 - new / old}
    ).items():
        assert list(summary.loc[name, ["lower", "median", "upper"]]) == pytest.approx(
            np.quantile(paired, [0.025, 0.5, 0.975])
        )


def test_quantiles_are_numpys():
    numbers = np.random.default_rng(0).normal(size=(40, 3, 2))
    numbers[:7, 1] = np.nan
    np.testing.assert_allclose(summarise(numbers)["lower"], np.nanquantile(numbers, 0.025, axis=0).ravel())


def test_attribution_adds_up(run):
    result, outputs = hivcal.attribute(run, 2009, 2019), hivcal.open_run(run).outputs
    counted = outputs.query("indicator == 'cumulative_infections'").pivot(
        index=["population", "draw"], columns="year", values="value"
    )
    for group, rows in result.transmissions.groupby("acquirer"):
        np.testing.assert_allclose(
            rows.groupby("draw").infections.sum(), (counted[2019] - counted[2009])[group], rtol=1e-9
        )
    assert list(result.shares.groupby("kind")["mean"].sum()) == pytest.approx([1, 1, 1])

    expected = pd.read_csv(REFERENCE / "yaounde/scenarios.csv").query("from_year == 2009 and population == 'all'")
    commercial = result.draws.query("variant == 'commercial partnerships'")
    np.testing.assert_allclose(commercial.value, expected.value, rtol=1e-4)
    onward = result.draws.query("variant == 'transmission from fsw'").eval("baseline - value").to_numpy()
    assert (onward > result.transmissions.query("source == 'fsw'").groupby("draw").infections.sum()).all()


ATTRIBUTION = "[[attribution]]\nfrom_year = 2019.3\nto_year = 2026\n"
FEWER_CONDOMS = 'lever = "condom_use"; from_year = 2015; multiply = 0.5; partnership = "casual"'
NO_COMMERCIAL = 'lever = "transmission"; multiply = 0; partnership = "commercial"; from_year = 2019.3; to_year = 2026'


@pytest.mark.parametrize(
    "change",
    [
        'lever = "condom_use"; from_year = 2015; multiply = [0.5, 0.9]',
        'lever = "condom_use"; from_year = 2015; multiply = {distribution = "uniform", low = 0.5, high = 1}',
        'lever = "partners"; from_year = 2020; reach = {indicator = "prevalence", year = 2026, value = 0.04}',
        'indicator = "number_on_art"; multiply = 0.8; from_year = 2020; duration_years = 1; ramp_years = 0.5',
    ],
)
def test_additional_infections_add_up_to_the_scenarios_own(ask, change):
    result = ask(change, rest=MEASURES + ATTRIBUTION)
    runs = [column for column in ("variant", "draw", "sample") if column in result.draws]
    infections = result.draws.query("indicator == 'cumulative_infections'")
    for group in "fsw", "msm":
        by_route = result.paired_transmissions.query(f"acquirer == {group!r}").groupby(runs, sort=False)
        expected = infections.query(f"population == {group!r}")[["baseline", "value"]]
        np.testing.assert_allclose(by_route[["baseline", "value"]].sum(), expected, rtol=1e-9)

    everyone = infections.query("population == 'all'").eval("added = value - baseline")
    means = result.additional.pivot_table("mean", ["kind", "variant"], "result", "sum")
    for kind in "all", "acquired", "transmitted", "partnership":
        np.testing.assert_allclose(means.difference[kind], everyone.groupby("variant").added.mean(), rtol=1e-8)
        np.testing.assert_allclose(means.share_of_difference[kind], 1)


def test_stopping_one_route_takes_away_just_its_own_infections_each_year(ask):
    result = ask(NO_COMMERCIAL, rest=ATTRIBUTION)
    yearly = result.yearly_additional.query("name == 'commercial'").pivot(index="year", columns="result", values="mean")
    assert not yearly.difference.loc[:2018].any() and not yearly.value.loc[2020:2025].any()
    assert (yearly.baseline.loc[1990:] > 0).all() and (yearly.value.loc[2026:] > 0).all()
    assert result.fractions.set_index("cause")["median"]["commercial partnerships"] == 0


def test_a_fraction_under_changes_is_the_ratio_of_two_plain_scenarios(ask):
    fractions = ask(FEWER_CONDOMS, rest=ATTRIBUTION).fractions.set_index("cause")
    with_it = values(ask(FEWER_CONDOMS), "cumulative_infections")
    without_it = values(ask(FEWER_CONDOMS, NO_COMMERCIAL), "cumulative_infections")
    expected = np.quantile(1 - without_it / with_it, [0.025, 0.5, 0.975])
    assert list(fractions.loc["commercial partnerships", ["lower", "median", "upper"]]) == pytest.approx(expected)


def test_sensitivity_finds_known_shares_and_partial_correlations():
    rng = np.random.default_rng(0)
    sets = pd.DataFrame(rng.normal(size=(4000, 3)), columns=list("abc")).assign(fixed=1, tied=lambda t: np.exp(t.a))
    sets["c"] += sets.a
    result = 2 * sets.a - sets.b + rng.normal(size=4000)
    table = hivcal.sensitivity(sets, result).set_index("parameter")
    # Of a's 4 in 6, c explains half when it comes first, which it does in half the orders.
    assert table.variance_share.to_dict() == pytest.approx({"a": 3 / 6, "b": 1 / 6, "c": 1 / 6}, abs=0.025)
    others = np.column_stack([np.ones(4000), sets[["a", "c"]].rank()])
    left = [ranks - others @ np.linalg.lstsq(others, ranks)[0] for ranks in (sets.b.rank(), result.rank())]
    assert table.partial_rank_correlation["b"] == pytest.approx(stats.pearsonr(*left)[0], rel=1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ('lever = "testing"; multiply = 1', "condom_use, partners, susceptibility"),
        ('lever = "partners"; multipy = 1', "Did you mean 'multiply'"),
        ('lever = "partners"; multiply = 1; population = "pwid"', "It has: all, women"),
        ('lever = "partners"; multiply = 1; partnership = "paid"', "commercial"),
        ('lever = "partners"; multiply = 1; to_year = 2050', "at least 1980 and at most 2035"),
        ('lever = "partners"; multiply = 1; to_year = 2010', "after from_year"),
        ('lever = "partners"; multiply = -1', "at least 0"),
        ('lever = "partners"; multiply = "half"', "a number"),
        ('lever = "partners"; multiply = []', "List different numbers"),
        ('lever = "partners"; multiply = 1; set = 0', "both multiply and set"),
        ('lever = "partners"', "Give one of"),
        ('lever = "partners"; set = 2', "Use multiply"),
        ('lever = "condom_use"; set = 80', "at most 1"),
        ('lever = "condom_use"; same_as = "lower_risk"', "Narrow it"),
        ('lever = "condom_use"; set = 1; population = "hiv_positive"', "only part of"),
        ('lever = "circumcision"; set = 1; population = "women"', "applies to nobody"),
        ('lever = "art_dropout"; set = 1; partner = "fsw"', "Remove partner"),
        ('lever = "partners"; reach = {indicator = "on_art", year = 2010, value = 0.9}', "at least 2020"),
        ('lever = "partners"; multiply = 0,5', "valid TOML"),
    ],
)
def test_a_mistake_lists_the_choices_and_leaves_the_run_alone(run, cli, tmp_path, change, words):
    (tmp_path / "bad.toml").write_text("[[change]]\nfrom_year = 2020\n" + change.replace("; ", "\n"))
    before = contents(run)
    errors = cli("scenario", run, "no-art-starts", "bad.toml", expect=2).err
    assert "bad.toml" in errors and words in errors and contents(run) == before


def test_a_changed_scenario_needs_force(fitted, cli, tmp_path):
    first = cli("scenario", fitted, "--json", "--sensitivity").json["scenarios"]["faster-art"]
    assert max(first["sensitivity"], key=lambda row: row["variance_share"])["variance_share"] > 0.2
    (tmp_path / "faster-art.toml").write_text('[[change]]\nlever = "art_initiation"\nset = 0\nfrom_year = 2020')
    assert "--force" in cli("scenario", fitted, "faster-art.toml", expect=2).err
    assert "+" in cli("scenario", fitted, "faster-art.toml", "--force").out
