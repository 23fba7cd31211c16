"""`hivcal economics`, against closed forms and against a quadrature of a run's own outputs."""

import math
import shlex
import shutil
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import LINEAR, ROOT, SMALL, append, edit
from scipy.integrate import simpson
from scipy.linalg import expm
from scipy.stats import poisson

import hivcal
from hivcal.analysis.economics import ledgers
from hivcal.inputs.economics.costs import read_costs
from hivcal.inputs.readers.files import File

YEARS = {"from_year": 2026, "to_year": 2046, "discount": "3%"}
FLAGS = ("--from-year", 2026, "--to-year", 2046, "--discount", "3%")
PARTS = ("women", 150), ("women", 50), ("men", 120), ("men", 80)
SCENARIOS = {
    "pills": 'lever = "prep"; product = "pills"; set = 0.5; efficacy = 0.6',
    "injections": 'lever = "prep"; product = "injections"; set = 0.5; efficacy = 0.95',
    "nothing": 'lever = "art_initiation"; multiply = 1; ramp_years = 0.37; to_year = 2031.41',
}


def scenario(folder, name, change=None, start=2026):
    path = folder / f"{name}.toml"
    path.write_text(f"[[change]]; from_year = {start}; {change or SCENARIOS[name]}".replace("; ", "\n"))
    return path


def closed_form(risk, starting, protection=0.0, rate=0.03, years=20):
    """One sex's discounted person-years in each state, from 2026."""

    def matrix(risk):
        return np.array(
            [[-risk, 0, 0, 0], [risk, -0.2, 0, 0], [0, 0.2, -0.25 - starting, 0.05], [0, 0, starting, -0.05]]
        )

    at_the_start = expm(6 * matrix(risk)) @ [9000, 400, 200, 400]
    discounted = matrix(risk * (1 - protection)) - math.log1p(rate) * np.eye(4)
    return np.linalg.solve(discounted, (expm(years * discounted) - np.eye(4)) @ at_the_start)


@pytest.fixture(scope="module")
def evaluated(linear_once, tmp_path_factory):
    folder = tmp_path_factory.mktemp("evaluated")
    run = hivcal.simulate(LINEAR, linear_once.path / "posterior.parquet", out=folder / "run", years=[2030])
    files = [scenario(folder, name) for name in SCENARIOS]
    surveys = [f"incidence,all,2025,{size}" for size in (30, 1000, 10**7)]
    return hivcal.economics(run, *files, **YEARS, threshold=[500, 900], learn=["risk", "idle", "*"], survey=surveys)


@pytest.mark.parametrize(("option", "protection", "price"), [("baseline", 0, 0), ("injections", 0.475, 90)])
@pytest.mark.parametrize(("rate", "suffix"), [(0.03, ""), (0, "_undiscounted")])
def test_costs_and_dalys_match_closed_forms(evaluated, option, protection, price, rate, suffix):
    found = evaluated.draws[evaluated.draws.option == option].head(5)
    for p, (_, row) in zip(evaluated.run.posterior.itertuples(), found.iterrows(), strict=False):
        susceptible, early, late, on_art = 2 * closed_form(p.risk, p.starting, protection, rate)
        years_lost = (1 - 1.03**-30) / math.log(1.03) if rate else 30
        expected = {
            "cost": 200 * on_art + 30 * p.starting * late + (5 * 0.3 / 2 + price * 0.5) * susceptible,
            "dalys": 0.1 * early + 0.5 * late + 0.05 * on_art + years_lost * 0.25 * late,
            "infections": p.risk * (1 - protection) * susceptible,
            "deaths": 0.25 * late,
        }
        assert {name: row[name + suffix] for name in expected} == pytest.approx(expected, rel=1e-6)


def test_costs_and_dalys_match_a_fine_quadrature_of_a_runs_outputs(fitted, tmp_path):
    costs = tmp_path / "costs.csv"
    rows = "cost,number_on_art,,215", "disability,number_with_hiv,fsw,0.2", "years_lost,deaths,,25"
    costs.write_text("\n".join(["kind,indicator,population,value", *rows]))
    result = hivcal.economics(fitted, "faster-art", costs=costs, from_year=2010.5, to_year=2030, discount=0.05)
    hivcal.open_run(fitted).posterior.head(6).to_csv(tmp_path / "sets.csv", index=False)
    years = np.linspace(2010.5, 2030, 391)
    outputs = hivcal.simulate(SMALL, tmp_path / "sets.csv", years=years).outputs

    def integral(indicator, population="all"):
        values = outputs.query("indicator == @indicator and population == @population").value.to_numpy()
        return simpson(values.reshape(6, -1) * 1.05 ** (2010.5 - years), x=years)

    found = result.draws[result.draws.option == "baseline"].head(6)
    np.testing.assert_allclose(found.cost, 215 * integral("number_on_art"), rtol=1e-5)
    lost = (1 - 1.05**-25) / math.log(1.05) * integral("deaths")
    np.testing.assert_allclose(found.dalys, 0.2 * integral("number_with_hiv", "fsw") + lost, rtol=1e-5)
    assert any("no disability weight" in warning for warning in result.warnings)


def test_a_scenario_that_changes_nothing_differs_by_exactly_zero(evaluated):
    by_option = evaluated.draws.set_index(["option", "draw"])
    pd.testing.assert_frame_equal(by_option.loc["nothing"], by_option.loc["baseline"], check_exact=True)
    assert evaluated.frontier.set_index("option").status["nothing"] == "tied"


def test_summaries_follow_from_the_draws(evaluated):
    cost, dalys = (evaluated.draws.pivot(index="draw", columns="option", values=name) for name in ("cost", "dalys"))
    extra, averted = cost.sub(cost.baseline, axis=0), dalys.rsub(dalys.baseline, axis=0)
    benefit = 900 * averted - extra
    table = evaluated.net_benefit.query("threshold == 900").set_index("option").sort_index()
    np.testing.assert_allclose(table["mean"], benefit.mean(), atol=1e-6)
    np.testing.assert_allclose(table.upper, benefit.quantile(0.975), atol=1e-6)
    assert table.chance_best["injections"] == pytest.approx((benefit.idxmax(axis=1) == "injections").mean())
    assert table.chance_best.sum() == pytest.approx(1)
    perfect = evaluated.information.query("threshold == 900 and kind == 'perfect'").value.item()
    assert perfect == pytest.approx(benefit.max(axis=1).mean() - benefit.mean().max())

    spent = evaluated.draws.groupby("option").cost_undiscounted.mean()
    np.testing.assert_allclose(evaluated.budget.groupby("option").extra_cost.sum(), spent - spent.baseline, atol=1e-6)
    for name, expected in ("cost", extra), ("effect", averted):
        wide = pd.read_csv(evaluated.run.path / f"economics/{name}-by-option.csv")
        np.testing.assert_allclose(wide[expected.columns], expected, atol=1e-6)


def test_information_is_worth_more_the_more_is_learned(evaluated):
    perfect, risk, idle, everything, *surveys = evaluated.information.query("threshold == 900").value
    assert idle < 0.05 * perfect < surveys[0] < surveys[1] < surveys[2] < perfect
    assert risk < everything == pytest.approx(perfect, rel=0.02)
    assert surveys[2] == pytest.approx(risk, rel=0.02)  # a vast survey of incidence tells the risk


@pytest.mark.parametrize("threshold", [500, 900])
@pytest.mark.parametrize("size", [30, 1000])
def test_a_surveys_value_is_that_of_bayes_rule_over_every_result(evaluated, threshold, size):
    cost, dalys = (evaluated.draws.pivot(index="draw", columns="option", values=name) for name in ("cost", "dalys"))
    benefit, risks = (-threshold * dalys - cost).to_numpy(), evaluated.run.posterior.sort_values("draw").risk
    chances = poisson.pmf(np.arange(120)[:, None], size * risks.to_numpy()) / len(risks)
    exact = (chances @ benefit).max(axis=1).sum() - benefit.mean(axis=0).max()
    table = evaluated.information[evaluated.information.threshold == threshold].set_index("about").value
    assert table[f"incidence, all, 2025, n = {size}"] == pytest.approx(exact, abs=0.02 * table["everything"])


def test_at_its_highest_price_an_option_just_breaks_even(evaluated, linear, tmp_path):
    price = evaluated.prices.query("threshold == 500 and option == 'pills' and name == 'cost_pills'").highest_price
    costs = tmp_path / "costs.csv"
    costs.write_text((LINEAR / "costs.csv").read_text().replace("uniform,,40,60", f",{price.item():.12f},,"))
    result = hivcal.economics(linear, scenario(tmp_path, "pills"), costs=costs, threshold=500, **YEARS)
    assert result.net_benefit["mean"].tolist() == pytest.approx([0, 0], abs=1e-2)


def test_a_row_may_be_limited_to_an_option_and_to_some_years(linear, tmp_path):
    costs = tmp_path / "costs.csv"
    costs.write_text("kind,indicator,population,option,to_year,value\ncost,size,women hiv_negative,Nothing,2030.5,7\n")
    result = hivcal.economics(linear, scenario(tmp_path, "nothing"), scenario(tmp_path, "pills"), costs=costs, **YEARS)
    p = result.run.posterior.iloc[0]
    expected = 7 * closed_form(p.risk, p.starting, years=4.5)[0]
    assert result.draws.cost[:3].tolist() == pytest.approx([0, expected, 0], rel=1e-6)
    assert any("no cost row is for pills" in warning for warning in result.warnings)


def test_a_price_in_500_dated_rows_comes_to_the_same_and_is_counted_once(linear, tmp_path):
    edges = np.linspace(2026, 2046, 126)
    rows = [f"cost,number_on_art,{sex},{a:.2f},{b:.2f},{value}" for a, b in pairwise(edges) for sex, value in PARTS]
    (costs := tmp_path / "costs.csv").write_text(
        "\n".join(["kind,indicator,population,from_year,to_year,value", *rows])
    )
    result = hivcal.economics(linear, scenario(tmp_path, "nothing"), costs=costs, **YEARS)
    p = result.run.posterior.iloc[0]
    assert result.draws.cost[0] == pytest.approx(2 * 200 * closed_form(p.risk, p.starting)[3], rel=1e-6)
    assert len(rows) == 500 and result.info["unvalued"] == 0
    ledger = pd.read_parquet(next((linear / "economics/ledgers").iterdir()))
    assert len(ledger) == 4 * len(result.run.posterior)  # each sex's ART, infections and deaths


def test_rounding_noise_has_no_price(fitted, tmp_path):
    """Whoever dies in this model is replaced, so no option changes its size."""
    (costs := tmp_path / "costs.csv").write_text("kind,indicator,value\ncost,size,1\ncost,number_on_art,200\n")
    more = scenario(tmp_path, "more", 'lever = "art_initiation"; multiply = [2, 3]')
    result = hivcal.economics(fitted, more, costs=costs, from_year=2025, to_year=2035, discount="3%", threshold=500)
    assert set(result.prices.name) == {"cost_number_on_art"}
    assert (result.items.query("name == 'cost_size'").extra_units == 0).all()


def test_results_resume_and_go_stale(linear, tmp_path, cli, monkeypatch):
    costs, files = tmp_path / "prices.csv", [scenario(tmp_path, name) for name in ("pills", "injections")]
    costs.write_text((LINEAR / "costs.csv").read_text())
    simulated, ledger_of = [], ledgers._ledger

    def counting(option, *found):
        simulated.append(option.name)
        if simulated == ["baseline", "pills", "injections"]:
            raise KeyboardInterrupt
        return ledger_of(option, *found)

    def finish():
        (command,) = hivcal.status(linear)["finish"]
        simulated[:] = ["again"]
        cli(*shlex.split(command)[1:])
        assert hivcal.status(linear)["is_finished"]
        return simulated[1:], hivcal.open_run(linear).economics.frontier.set_index("option").extra_cost

    monkeypatch.setattr(ledgers, "_ledger", counting)
    cli("economics", linear, *files, "--costs", costs, *FLAGS, "--workers", 1, expect=130)
    redone, first = finish()
    assert redone == ["injections"]

    edit(costs, ",90,", ",45,")
    assert "stale" in hivcal.status(linear)["missing"][0]
    redone, cheaper = finish()
    assert redone == [] and cheaper.injections < first.injections and cheaper.pills == first.pills

    edit(files[0], "0.6", "0.7")
    assert finish()[0] == ["pills"]
    assert len(list((linear / "economics/ledgers").iterdir())) == 3

    hivcal.fit(LINEAR, method="filter", n=50, out=linear, force=True, years=[2030])
    assert not (linear / "economics").exists()


def test_the_command_and_the_report_show_the_results(evaluated, cli, tmp_path):
    command = shlex.split(evaluated.entry.command)[1:]
    out = cli(*command).out
    assert all(words in out for words in ("Undiscounted", "the same as baseline", "cost_injections", "a survey of"))
    assert len(cli(*command, "--json").json["frontier"]) == 4
    page = hivcal.write_report(evaluated.run, out=tmp_path).read_text()
    assert "CHEERS 2022" in page and "Not given: add --currency" in page
    for figure in "plane", "frontier", "acceptability", "budget":
        assert (tmp_path / f"figures/economics-{figure}.png").is_file()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("cost,on_art,,,,200,,", "row 11, column indicator: on_art is a share"),
        ("cost,cumulative_infections,,,,200,,", "Use infections"),
        ("cost,tests,,,,-1,,", "row 11, column value"),
        ("cost,tests,,,,,,", "there is no cost"),
        ("cost,tests,,ring,,4,,", "a product is for number_on_prep"),
        ("disability,size,hiv_negative,,,22,,", "Write 22% as 0.22"),
        ("disability,size,hiv_negative,,uniform,,0.5,1.5", "row 11, column high"),
        ("disability,deaths,,,,0.2,,", "a weight is for people"),
        ("disability,number_with_hiv,men,,,0.2,,", "people are also counted in row 7"),
        ("disability,size,women untreated,,,0.2,,", "people are also counted in row 8"),
        ("disability,number_on_art,,,,0.2,,", "people are also counted in row 9"),
        ("years_lost,deaths,women,,,35,,", "deaths are also counted in row 10"),
        ("years_lost,infections,,,,35,,", "doesn't count deaths"),
        ("price,tests,,,,4,,", "unknown kind"),
    ],
)
def test_a_bad_row_is_refused(linear_once, tmp_path, cli, row, message):
    costs = tmp_path / "costs.csv"
    costs.write_text((LINEAR / "costs.csv").read_text())
    append(costs, row)
    result = cli("economics", linear_once.path, scenario(tmp_path, "pills"), "--costs", costs, *FLAGS, expect=2)
    assert message in result.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--discount", "3"), "write 3%"),
        (("--discount", "0.5"), "no per cent sign"),
        (("--discount", "-1%"), "from 0% to 100%"),
        (("--to-year", 2060), "runs from 2020 to 2050"),
        (("--to-year", 2026), "must be after"),
        (("--threshold", "1,000"), "thousands without"),
        (("--threshold", "1,500"), "one number or two"),
        (("--threshold", "nan"), "what a DALY averted is worth"),
        (("--learn", "risk"), "Add --threshold"),
        (("--threshold", 5, "--learn", "rsik"), "Did you mean 'risk'"),
        (("--threshold", 5, "--survey", "prevalence,women"), "indicator, population, year and size"),
        (("--threshold", 5, "--survey", "size,women,2026,100"), "has no sample size"),
    ],
)
def test_a_bad_option_is_refused(linear_once, tmp_path, cli, flags, message):
    assert message in cli("economics", linear_once.path, scenario(tmp_path, "pills"), *FLAGS, *flags, expect=2).err


def test_no_cost_is_assumed(fitted_once, cli):
    assert (
        "has no table of costs"
        in cli("economics", fitted_once.path, "faster-art", *FLAGS[:3], 2030, *FLAGS[4:], expect=2).err
    )


def test_one_set_with_no_discount_and_no_threshold_is_enough(tmp_path, cli):
    (tmp_path / "set.csv").write_text("risk,starting,idle\n0.01,0.5,0\n")
    run = hivcal.simulate(LINEAR, tmp_path / "set.csv", out=tmp_path / "run")
    question = "economics", run.path, scenario(tmp_path, "injections"), *FLAGS[:4], "--discount", "0"
    assert "Add --threshold" in cli(*question).out
    assert [row["value"] for row in cli(*question, "--threshold", "0,500", "--json").json["information"]] == [0, 0]
    draws = hivcal.open_run(run).economics.draws
    np.testing.assert_allclose(draws[["cost", "dalys"]], draws[["cost_undiscounted", "dalys_undiscounted"]], rtol=1e-12)
    assert "too few" in cli(*question, "--threshold", 500, "--survey", "prevalence,all,2025,99", expect=2).err
    assert hivcal.status(run)["is_finished"]


def test_a_run_of_the_first_release_is_evaluated(tmp_path):
    run = shutil.copytree(ROOT / "tests" / "format-1", tmp_path / "run")
    (costs := tmp_path / "costs.csv").write_text("kind,indicator,value\ncost,number_on_art,200\nyears_lost,deaths,30\n")
    result = hivcal.economics(run, "scale-up-msm-art", costs=costs, from_year=2000, to_year=2020, discount=0)
    outputs = result.run.outputs.query("indicator == 'cumulative_deaths' and population == 'all'")
    deaths = outputs.pivot(index="draw", columns="year", values="value")
    dalys = result.draws.query("option == 'baseline'").sort_values("draw").dalys
    np.testing.assert_allclose(dalys, 30 * (deaths[2020] - deaths[2000]), rtol=1e-7)


def test_rows_of_costs_never_share_a_name():
    """Rows are drawn by name, so two of one name would get the same value."""
    rows = ["1,", "2,cost_number_on_art_2", "3,", "4,cost_number_on_art"]
    table = "\n".join(["kind,indicator,value,name", *(f"cost,number_on_art,{row}" for row in rows)])
    names = [row.name for row in read_costs(File("costs.csv", table.encode()), hivcal.load_study(LINEAR).model).rows]
    assert names == [f"cost_number_on_art{suffix}" for suffix in ("_3", "_2", "_4", "")]
