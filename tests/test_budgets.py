"""Programmes on real models: their table, reconciling, spending in scenarios and in economics, and `allocate`."""

import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
from agency_files import pjnz, tagged
from helpers import LINEAR, SMALL, assert_same_tables, edit
from hypothesis import given, settings
from hypothesis import strategies as st

import hivcal
from hivcal.analysis.budgets.coverage import draw_estimates
from hivcal.analysis.budgets.lockstep import under_each
from hivcal.analysis.budgets.projection import Projector, Workshop
from hivcal.analysis.budgets.reconciling import readings_for, reconcile
from hivcal.analysis.budgets.search import Accuracy
from hivcal.analysis.budgets.setting import divide
from hivcal.errors import HivcalError
from hivcal.inputs.budgets.programmes import read_programmes
from hivcal.inputs.readers.files import File
from hivcal.operations import allocate as operation
from hivcal.report.pages.sections import SECTIONS

HEADER = "programme,population,lever,effect,unit_cost,saturation,spending,reached,minimum,maximum\n"
CONDOMS = "condoms,fsw,condom_use,0.5,60,0.9,300000,,,\n"
YEARS = {"from_year": 2020, "to_year": 2025}
# For the linear model, which has no lever of risk, so that its PrEP is the engine's own.
ART = "government,all,number_on_art,,,,60000,,,\ndonor,all,number_on_art,,,,40000,,,\n"
PILLS = "pills,women,prep,0.8,50,,0,,,\noffices,,,,,,10000,,,\n"


@pytest.fixture(scope="module", autouse=True)
def fewer_sets_for_details():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hivcal.analysis.budgets.setting.DETAILED_SETS", 8)
        patch.setattr("hivcal.analysis.budgets.allocation.SETS_FOR_INFORMATION", 8)
        yield


@cache
def model_of(study):
    return hivcal.load_study(study).model


def table_of(rows, study=SMALL, header=HEADER):
    return read_programmes(File("programmes.csv", (header + rows).encode()), model_of(study))


def reconciled(rows, eligible, level=0.5, study=SMALL):
    """`eligible` is by set, and so may `level` be."""
    table = table_of(rows, study)
    readings = np.empty((len(eligible), len(readings_for(table))))
    readings[:, : len(table.rows)], readings[:, len(table.rows) :] = np.c_[eligible], np.reshape(level, (-1, 1))
    return reconcile(table, readings, draw_estimates(table, len(eligible), 1))


def level_at(found, spending, level):
    (response,) = found.responses
    scale, offset = response.change(found.curves.coverage(np.array(spending, float)), found.todays_coverage)
    return scale[:, 0] * level + offset[:, 0]


def test_the_worked_example_of_reconciling():
    use = np.array([0.7, 0.6, 0.3])
    found = reconciled(CONDOMS, [10_000, 20_000, 5_000], use)
    assert found.todays_coverage[:, 0] == pytest.approx([0.454205, 0.243762, 0.724009], abs=5e-7)
    assert 0.5 * found.responses[0].credit[:, 0] == pytest.approx([0.5, 0.5, 0.414359], abs=5e-7)
    assert level_at(found, [0], use) == pytest.approx([0.611850, 0.544481, 0], abs=5e-7)
    assert level_at(found, [300_000], use).tolist() == use.tolist()
    assert level_at(found, [600_000], use) == pytest.approx([0.752362, 0.647930, 0.364266], abs=5e-7)


@pytest.mark.parametrize(
    ("lever", "expected"),
    [
        ("susceptibility", 0.5 * (1 - 0.5 * 0.8) * (1 - 0.2 * 0.6) / ((1 - 0.5 * 0.1) * (1 - 0.2 * 0.2))),
        ("condom_use", 1 - 0.5 * (1 - 0.5 * 0.8) * (1 - 0.2 * 0.6) / ((1 - 0.5 * 0.1) * (1 - 0.2 * 0.2))),
        ("testing", 0.5 + 0.5 * (0.8 - 0.1) + 0.2 * (0.6 - 0.2)),
        ("prep", 0.5 * (1 - (0.5 * 0.8 + 0.2 * 0.6) / 1.4) / (1 - 0.5 * 0.1 - 0.2 * 0.2)),
    ],
)
def test_two_programmes_on_one_lever(lever, expected):
    rows = f"one,fsw,{lever},0.5,1,,100,,,\nother,fsw,{lever},0.2,1,,200,,,\n"
    assert level_at(reconciled(rows, [1000], study="malawi"), [800, 600], 0.5) == pytest.approx([expected])


@settings(max_examples=25)
@given(st.sampled_from(["condom_use", "art_initiation"]), st.floats(0, 1), st.floats(0, 1), st.floats(0, 1e5))
def test_no_level_is_negative_without_spending_and_todays_is_the_baselines(lever, level, effect, spending):
    rows = f"one,all,{lever},{effect:.6f},10,0.9,{spending:.0f},,,\nother,all,{lever},0.7,5,0.5,900,,,\n"
    found = reconciled(rows, [1000], level)
    assert -1e-12 <= level_at(found, [0, 0], level)[0] <= level
    assert level_at(found, found.programmes.today, level)[0] == level


@pytest.mark.parametrize("saturation", ["0.8", ""])
def test_a_count_of_those_reached_gives_the_unit_cost(saturation):
    eligible = np.array([10_000, 8_000, 3_000])
    found = reconciled(f"condoms,fsw,condom_use,0.5,,{saturation},300000,4000,,\n", eligible)
    assert (found.todays_coverage[:, 0] * eligible)[:2] == pytest.approx([4000, 4000])
    assert found.curves.is_overstated[:, 0].tolist() == [False, False, True]


@pytest.mark.parametrize("row", ["a,fsw,condom_use,0.5,,0.8,300,900,,", "a,fsw,condom_use,0.5,2,,3000,,,"])
def test_more_people_reached_than_exist_is_refused(row):
    with pytest.raises(HivcalError, match=r"row 2, column \w+: a reaches [0-9,]+ people today, but .* only"):
        reconciled(row + "\n", [1000, 1100, 5000])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,fsw,condoms,0.5,60,,100,,,", "row 2, column lever: unknown lever 'condoms'. Did you mean 'condom_use'"),
        ("a,nurses,condom_use,0.5,60,,100,,,", "column population: unknown population"),
        ("a,other_women,condom_use,0.5,60,,100,,,", "column population: condom_use applies to nobody"),
        ("a,fsw,condom_use,,60,,100,,,", "column effect: there is no effect"),
        ("a,fsw,condom_use,50,60,,100,,,", "column effect: this reaches 50. It is a share"),
        ("a,fsw,condom_use,0.5,,,100,,,", "column unit_cost: there is no unit cost"),
        ("a,fsw,condom_use,0.5,0,,100,,,", "column unit_cost: this reaches 0"),
        ("a,fsw,condom_use,0.5,60 (40-90),,100,,,", "Put its ends under unit_cost_low"),
        ("a,fsw,condom_use,0.5,60,90,100,,,", "column saturation: this reaches 90"),
        ("a,fsw,condom_use,0.5,60,,,,,", "column spending: the cell is empty"),
        ("a,fsw,condom_use,0.5,60,,100,20,,", "column reached: there is also a unit_cost"),
        ("a,fsw,condom_use,0.5,60,,100,,80%,50%", r"the minimum \(80\) is above the maximum \(50\)"),
        ("a,fsw,condom_use,0.5,60,,1000000,,0.8,", "column minimum: 0.8 would be read as money.* write 80%"),
        ("a,fsw,condom_use,0.5,60,,0,,,200%", "column maximum: this is a percentage of today's spending, which is 0"),
        ("a,fsw,,0.5,60,,100,,,", "column effect: this is filled, but a row with no lever is an overhead"),
        ("a,fsw,condom_use,0.5,60,,100,,,\nGrand total,,,,,,100,,,", "row 3.*seems to be a sum of other rows"),
        ("a,all,number_on_art,,,,0,,,", "a new programme has no unit cost"),
        ("a,fsw,condom_use,0.5,60,,100,,,\na,,prep,0.5,70,,,,,", "row 3, column unit_cost: this differs"),
        ("a,fsw,condom_use,0.5,60,,100,,,\na,,condom_use,0.2,,,,,,", "row 3, column lever: an earlier row"),
        ("a,all,number_on_art,,,,100,,,\nb,all,art_starts,,,,100,,,", "row 3.*a also sets a number"),
    ],
)
def test_a_mistake_in_the_table_is_located(rows, message):
    with pytest.raises(HivcalError, match=message):
        table_of(rows + "\n")


def test_a_cut_in_prep_needs_a_lever_of_risk():
    with pytest.raises(HivcalError, match="can't raise the risk"):
        table_of("pills,women,prep,0.8,50,,100,,,\n", LINEAR)


def test_an_estimate_may_be_a_distribution_and_is_drawn_once_for_each_set():
    header = "programme,lever,effect,unit_cost_low,unit_cost_high,unit_cost_distribution,spending\n"
    drawn = draw_estimates(table_of("Sex work,condom_use,50%,40,80,uniform,9\n", header=header), 40, 1)
    assert np.floor(np.sort(drawn["sex_work_unit_cost"])).tolist() == list(range(40, 80))
    assert set(drawn["sex_work_effect"]) == {0.5}


def test_no_copy_of_a_set_that_chooses_also_judges():
    copies = np.arange(400) // 3
    choosing, judging = divide(np.arange(400), copies, None, seed=1)
    assert 100 <= len(choosing) <= 102 and sorted([*choosing, *judging]) == list(range(400))
    assert not set(copies[choosing]) & set(copies[judging])


def spend(folder, *changes, name="spending"):
    """Each change is the keys of one table."""
    tables = "".join(f"[[change]]\n{change}\n" for change in changes)
    measure = '[[measure]]\nindicator = ["cumulative_infections", "number_on_art"]\nfrom_year = 2020\nto_year = 2025\n'
    (path := folder / f"{name}.toml").write_text(f"end_year = 2025\n{tables}{measure}")
    return path


def outcome_of(run, name, indicator):
    draws = hivcal.open_run(run).scenarios[name].draws
    return draws[draws.indicator == indicator].set_index("draw")


@pytest.fixture
def of_linear(tmp_path):
    (path := tmp_path / "linear.csv").write_text(HEADER + ART + PILLS)
    return path


def test_spending_in_a_scenario_matches_closed_forms(linear, of_linear, tmp_path):
    pills = 'programme = "pills"\nset = 180_000\nfrom_year = 2020'
    donor = 'programme = "Donor"\nmultiply = 0\nfrom_year = 2022'
    hivcal.run_scenario(linear, spend(tmp_path, pills, donor), programmes=of_linear)
    risk = hivcal.open_run(linear).posterior.set_index("draw").risk
    infections = 9000 * (2 - np.exp(-5 * risk) - np.exp(-5 * risk * (1 - 0.8 * 0.4)))
    assert outcome_of(linear, "spending", "cumulative_infections").value.to_numpy() == pytest.approx(infections)
    on_art = outcome_of(linear, "spending", "number_on_art")
    assert (on_art.value / on_art.baseline).to_numpy() == pytest.approx(0.6, rel=2e-4)
    assert "No fit informs" in hivcal.open_run(linear).scenarios["spending"].entry.warnings[-1]


def test_todays_spending_is_exactly_the_baseline(fitted, linear, of_linear, tmp_path):
    for run, table in (fitted, SMALL / "programmes.csv"), (linear, of_linear):
        names = list(pd.read_csv(table).programme.unique())
        change = f"programme = {names}\nmultiply = 1\nfrom_year = 2020.3\nramp_years = 1.5"
        hivcal.run_scenario(run, spend(tmp_path, change), programmes=table)
        result = hivcal.open_run(run).scenarios["spending"]
        assert (result.draws.value == result.draws.baseline).all() and result.draws.value.notna().all()
        assert not any("No fit informs" in warning for warning in result.entry.warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (['programme = "doner"\nset = 0'], "unknown programme.*Did you mean 'donor'"),
        (['programme = "donor"\nset = 0.5'], "that is money"),
        (['programme = "pills"\nmultiply = 2'], "nothing is spent on pills today"),
        (['programme = ["donor", "pills"]\nset = 500'], "for each programme, or for them all"),
        (['programme = "donor"\nlever = "testing"\nset = 0'], "has both programme and lever"),
        (['programme = "donor"\nset = 0', 'programme = "donor"\nmultiply = 2'], "both set the spending on donor"),
        (['programme = "donor"\nset = 0', 'programme = "government"\nset = 0\nramp_years = 1'], "the same people"),
        (['programme = "donor"\nset = 0', 'indicator = "number_on_art"\nmultiply = 2'], "both steer art_initiation"),
    ],
)
def test_a_mistaken_change_of_spending_is_refused(linear_once, of_linear, tmp_path, changes, message):
    path = spend(tmp_path, *(f"{change}\nfrom_year = 2022" for change in changes))
    with pytest.raises(HivcalError, match=message):
        hivcal.run_scenario(linear_once.path, path, programmes=of_linear)


def test_economics_counts_a_programmes_money_once(linear, of_linear, tmp_path):
    pills = spend(tmp_path, 'programme = "pills"\nset = 180_000\nfrom_year = 2020\nto_year = 2023.5', name="pills")
    offices = spend(tmp_path, 'programme = "offices"\nmultiply = 3\nfrom_year = 2021\nramp_years = 2', name="offices")
    donor = spend(tmp_path, 'programme = "donor"\nmultiply = 0\nfrom_year = 2020', name="donor")
    result = hivcal.economics(linear, pills, offices, donor, programmes=of_linear, discount="5%", **YEARS)
    items, force = result.items.set_index(["option", "name"]), np.log(1.05)

    risk = hivcal.open_run(linear).posterior.risk + force
    assert items.extra["pills", "programme_spending"] == pytest.approx(180_000 * np.mean(-np.expm1(-3.5 * risk) / risk))
    assert result.budget.query("option == 'offices'").extra_cost.tolist() == pytest.approx([0, 5e3, 15e3, 2e4, 2e4])
    # In 2020 the model has 800 on ART, at 125 each, and the donor pays for two in five.
    person_years = items.units["baseline", "cost_number_on_art"]
    assert items.extra["donor", "programme_spending"] == pytest.approx(-0.4 * 125 * person_years, rel=5e-3)
    assert items.extra["donor", "cost_number_on_art"] == 0 > items.extra["pills", "cost_number_on_art"]
    assert items.extra["donor", "disability_size_on_art"] < 0
    assert any("not again by cost_number_on_art" in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def allocated(fitted_once, tmp_path_factory):
    run = shutil.copytree(fitted_once.path, tmp_path_factory.mktemp("allocated") / "run")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hivcal.analysis.budgets.setting.DETAILED_SETS", 64)
        return hivcal.allocate(
            run, minimise="infections", total="100%,40%", ramp_years=0.6, sets=40, workers=1, **YEARS
        )


@pytest.mark.parametrize(("minimise", "seed"), [("infections", 1), ("deaths", 2), ("infections + 5 deaths", 3)])
def test_the_best_split_is_as_good_as_a_fine_grids(fitted, monkeypatch, minimise, seed):
    found = []

    def search_only(setting, *_):
        found.extend([setting, setting.search(total).optima(setting.today, setting.choosing)[0]])
        raise HivcalError("no more is needed")

    total = 1.5e6
    monkeypatch.setattr(operation, "allocation_of", search_only)
    with pytest.raises(HivcalError, match="no more"):
        hivcal.allocate(fitted, minimise=minimise, total=total, sets=24, seed=seed, workers=1, **YEARS)
    setting, best = found
    setting.projector._workshop = Workshop()
    least = setting.bounds.least
    shares = np.array([(i, j, 40 - i - j) for i in range(41) for j in range(41 - i)]) / 40
    splits = [best, setting.bounds.proportional(total, setting.today), *(least + shares * (total - least.sum()))]
    ours, plain, *grid = under_each(setting.objective(), splits, setting.choosing).mean(axis=1)
    assert plain - ours >= 0.9999 * (plain - min(grid)) > 0


def test_a_best_split_run_as_a_scenario_gives_what_was_reported(allocated):
    hivcal.run_scenario(allocated.run.path, *allocated.scenarios)
    for total, draws in allocated.draws.groupby("total"):
        reported = draws.pivot(index="draw", columns="split", values="infections")
        ran = outcome_of(allocated.run.path, f"best-split-{total:.0f}", "cumulative_infections").loc[reported.index]
        assert (ran.value == reported.best).all() and (ran.baseline == reported.today).all()


def test_the_gain_is_judged_on_the_sets_that_were_held_out(allocated):
    draws = allocated.draws[allocated.draws.total == allocated.spending.total.min()]
    held = draws[draws.held_out].pivot(index="draw", columns="split", values="deaths")
    assert len(held) == allocated.info["judged_on"] == 200 - allocated.info["chosen_on"]
    row = allocated.summary.query("split == 'best' and against == 'proportional' and outcome == 'deaths'").iloc[-1]
    gain = held.proportional - held.best
    assert [row["mean"], row.lower, row.chance_positive] == pytest.approx([gain.mean(), gain.quantile(0.025), 1])


def test_spending_keeps_to_its_limits_and_its_margins_agree(allocated):
    for total, rows in allocated.spending.groupby("total"):
        assert rows.spending.sum() == pytest.approx(total) == rows.proportional.sum()
        assert ((rows.minimum <= rows.range_low) & (rows.range_low <= rows.spending)).all()
        assert (rows.spending <= rows.range_high).all() and (rows.range_low < rows.range_high).all()
        funded = rows[rows.spending > rows.minimum].marginal_cost
        assert funded.max() < 1.3 * funded.min() and (rows.marginal_cost >= funded.min()).all()
    regret = allocated.regret.groupby("split").regret
    assert regret.min().min() >= 0 and regret.mean()["best"] < 0.2 * regret.mean()["proportional"]


def test_a_programme_that_goes_to_zero_is_named_only_at_that_total(allocated):
    (zero,) = (warning for warning in allocated.warnings if "gives nothing" in warning)
    assert zero.startswith("With 800,000 a year: The best split gives nothing to PrEP for women.")
    assert any("Without PrEP for women, prep among other_women" in warning for warning in allocated.warnings)
    assert not any("horizon" in warning or "unspent" in warning for warning in allocated.warnings)


def test_a_short_horizon_that_favours_treatment_is_warned_of(linear, tmp_path):
    (table := tmp_path / "p.csv").write_text(HEADER + "linkage,all,art_initiation,0.1,600,,0,,,\n" + PILLS)
    options = {"minimise": "deaths", "total": 2e5, "programmes": table, "sets": 16, "workers": 1}
    result = hivcal.allocate(linear, from_year=2020, to_year=2022, **options)
    assert result.spending.spending.round().tolist() == [190_000, 0, 10_000]
    assert any("Counted to 2024, the best split gives more to pills and less to linkage" in w for w in result.warnings)


def test_money_for_art_is_held_to_and_what_nobody_needs_is_unspent(linear, of_linear):
    edit(of_linear, "40000,,,", "40000,,500%,500%")
    options = {"minimise": "dalys", "discount": "3%", "total": 3e5, "programmes": of_linear, "sets": 4, "workers": 1}
    result = hivcal.allocate(linear, from_year=2020, to_year=2022, **options)
    assert result.spending.spending.round().tolist() == [0, 200_000, 90_000, 10_000]
    assert any("donor leaves" in warning for warning in result.warnings)
    evaluated = hivcal.economics(linear, *result.scenarios, from_year=2020, to_year=2022, discount="3%").draws
    best = result.draws[result.draws.split == "best"]
    assert evaluated[evaluated.option != "baseline"].dalys.to_numpy() == pytest.approx(best.dalys, rel=1e-6)
    extra = evaluated.groupby("option").cost_undiscounted.mean().diff().iloc[-1]
    assert 0 < extra < (result.yearly.budgeted - result.yearly.today).sum()


def test_the_least_money_for_a_goal_matches_its_closed_form(linear, tmp_path, cli):
    (table := tmp_path / "p.csv").write_text(HEADER + PILLS + "dear pills,men,prep,0.8,500,,0,,,\n")
    command = ["allocate", linear, "--programmes", table, "--from-year", 2020, "--to-year", 2025, "--workers", 1]
    found = cli(*command, "--goal", "infections_averted among women >= 200 in 2025", "--sets", 200, "--json").json
    pills, offices, dear = (row["spending"] for row in found["spending"])
    risk = hivcal.open_run(linear).posterior.risk
    averted = 9000 * (np.exp(-5 * risk * (1 - 0.8 * pills / (50 * 9000))) - np.exp(-5 * risk))
    assert (averted.mean(), offices, dear) == (pytest.approx(200, rel=1e-5), 10_000, 0)
    assert "No set was held out" in found["warnings"][0]

    text = cli(*command, "--goal", "incidence among women <= 1% in 2024", "--chance", "80%").out
    assert "with a chance of 80%" in text and 0.7 < hivcal.open_run(linear).allocation.goals.chance_met[0] < 0.9
    error = cli(*command, "--goal", "incidence <= 0.1% in 2024", expect=2).err
    assert "no budget meets the goal: at best, 'incidence <= 0.1% in 2024' gets to 0.3" in error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"total": "10%"}, r"the minimums add up to 300,000 \(Linkage to ART 300,000\), which is above the total"),
        ({"total": "80"}, "would be read as money.*write 80%"),
        ({"total": "1,500,000"}, "could be one number or several"),
        ({"total": "lots"}, "--total is 'lots'"),
        ({"minimise": "infection"}, "Did you mean 'infections'"),
        ({"minimise": "infections - deaths"}, "positive weights"),
        ({"minimise": "dalys"}, "no table of costs"),
        ({"minimise": None}, "nothing to aim at"),
        ({"chance": "80%"}, "Add --goal"),
        ({"goal": "on_art >= 95% in 2024", "total": "80%"}, "can't both be given"),
        ({"goal": "on_art >= 95 in 2024"}, "on_art is a share"),
        ({"goal": "on_art >= 95% in 2040"}, "isn't within the budget's years"),
        ({"goal": "on_art 95%"}, "can't be read"),
        ({"ramp_years": 9}, "from 0 to 5"),
    ],
)
def test_a_mistaken_question_is_refused(fitted_once, options, message):
    with pytest.raises(HivcalError, match=message):
        hivcal.allocate(fitted_once.path, **YEARS | {"minimise": "infections"} | options)


def test_an_interrupted_search_resumes_and_an_edited_table_makes_it_stale(fitted, tmp_path, monkeypatch):
    table = shutil.copy(SMALL / "programmes.csv", tmp_path)
    options = {"minimise": "deaths", "programmes": table, "sets": 16, **YEARS}
    whole, solve, rounds = shutil.copytree(fitted, tmp_path / "whole"), Projector._solve, []

    def counted(*arguments):
        rounds.append(len(rounds))
        if len(rounds) == stop_at:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(Projector, "_solve", counted)
    monkeypatch.setattr("hivcal.analysis.budgets.setting.SMOOTH", Accuracy(1e-2, 1e-2, 4))
    monkeypatch.setattr(operation, "SECONDS_BETWEEN_SAVES", 0)
    stop_at = 8
    with pytest.raises(KeyboardInterrupt):
        hivcal.allocate(fitted, workers=1, **options)
    assert "hivcal allocate" in hivcal.open_run(fitted).record.pending["allocation"]
    monkeypatch.setattr(operation, "SECONDS_BETWEEN_SAVES", 1e9)
    resumed = hivcal.allocate(fitted, workers=1, **options)
    with_a_break = len(rounds)
    hivcal.allocate(whole, workers=2, **options)
    assert with_a_break == len(rounds) - with_a_break + 1
    assert_same_tables(fitted / "allocation", whole / "allocation")

    assert not resumed.stale
    edit(tmp_path / "programmes.csv", "200000", "250000")
    assert "programmes" in hivcal.open_run(fitted).allocation.stale


def test_spectrums_unit_costs_start_a_table_that_says_what_it_lacks(cli, tmp_path):
    costs = [["Name", "Master ID", 2000, 2001, 2002, 2003], ["Cost per sex worker targeted", 1, 50, 55, 60, 99]]
    costs += [["Cost per MSM targeted", 3, 0, 0, 0, 0], ["Cost per male condom", 15, 0.1, 0.1, 0.1, 0.1]]
    (tmp_path / "goals.PJNZ").write_bytes(pjnz(others={"a.RN": tagged({"UnitCosts MV": costs})}))
    (tmp_path / "plain.PJNZ").write_bytes(pjnz())
    assert "Started p.csv with 2 rows" in cli("import", "goals.PJNZ", "--programmes", "p.csv").out
    assert pd.read_csv("p.csv").set_index("programme").unit_cost.dropna().to_dict() == {"Sex workers": 60}
    with pytest.raises(HivcalError, match="row 2, column spending: the cell is empty"):
        read_programmes(File.read("p.csv"), model_of(SMALL))
    assert "exists already" in cli("import", "goals.PJNZ", "--programmes", "p.csv", expect=2).err
    assert "none of the files has unit costs" in cli("import", "plain.PJNZ", "--programmes", "q.csv", expect=2).err


def test_the_report_has_the_budget(allocated, tmp_path, no_figures, monkeypatch):
    monkeypatch.setattr("hivcal.report.pages.report.SECTIONS", {"budget": SECTIONS["budget"]})
    page = hivcal.write_report(allocated.run.path, out=tmp_path).read_text()
    assert "fewer than a proportional cut" in page and "Keeps 99% of the gain" in page
    names = {path.stem for path in (tmp_path / "figures").glob("allocation-*.png")}
    assert names == {"allocation-splits", "allocation-budget", "allocation-regret"}
