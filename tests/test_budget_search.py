"""The optimiser on outcomes with closed forms. The worked examples are those of docs/reference/budgets.md."""

import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from hivcal.analysis.budgets.least_money import LeastMoney
from hivcal.analysis.budgets.lockstep import in_lockstep, under_each
from hivcal.analysis.budgets.ranges import ranges_of
from hivcal.analysis.budgets.regret import hindsight_of, worth_learning
from hivcal.analysis.budgets.search import SMOOTH, STEERED, Search
from hivcal.analysis.budgets.splits import Bounds

THREE = np.arange(3)


def unlimited(*scales):
    return Bounds(np.zeros(len(scales)), np.full(len(scales), np.inf), np.array(scales, float))


def search_of(outcome, bounds, total, accuracy=SMOOTH):
    return Search(outcome, bounds.within(total), total, accuracy)


def saturating(people, benefit, cost, saturation):
    """Less the infections averted. The first two are by set and programme."""

    def outcome(spending, sets):
        coverage = saturation * np.tanh(spending / (cost * people[sets] * saturation))
        return -(benefit[sets] * people[sets] * coverage).sum(axis=1)

    return outcome


# Programmes Y and F, in three sets.
Y_AND_F = saturating(
    np.array([[200_000, 8_000], [200_000, 10_000], [200_000, 20_000]]),
    np.array([[0.015, 0.01], [0.015, 0.02], [0.015, 0.12]]),
    np.array([60, 100]),
    np.array([0.6, 0.8]),
)
Y_AND_F_BOUNDS = unlimited(7.2e6, 8e5)


def test_the_best_mean_outcome_is_not_the_median_sets_best():
    search = search_of(Y_AND_F, Y_AND_F_BOUNDS, 2e6)
    optima = search.optima(np.zeros(2), THREE)
    best = optima[0]
    assert best[1] == pytest.approx(1_229_115, abs=10)
    assert best.sum() == pytest.approx(2e6, rel=1e-12)
    assert -under_each(Y_AND_F, [best], THREE).mean() == pytest.approx(674.402, abs=5e-4)

    hindsight = hindsight_of(search, optima, {"best": best}, THREE)
    assert hindsight.splits[:, 1].tolist() == [0, 0, 2e6]
    assert hindsight.regrets["best"] == pytest.approx([234.227, 149.695, 196.627], abs=5e-3)
    assert hindsight.regrets["best"].mean() == pytest.approx(193.516, abs=5e-4)
    assert hindsight.regrets["median_set"] == pytest.approx([0, 0, 1141.180], abs=5e-4)


def averts(wanted):
    return lambda spending, sets: -Y_AND_F(spending, sets)[:, None] / wanted - 1


def test_the_least_budget_that_averts_500():
    found = LeastMoney(averts(500), Y_AND_F_BOUNDS, None, SMOOTH).find(np.zeros(2), THREE)
    assert found.is_enough
    assert found.spending.sum() == pytest.approx(1_299_392, abs=1)


def test_a_goal_beyond_saturation_is_not_met():
    most = 0.015 * 200_000 * 0.6 + 0.8 * np.mean([80, 200, 2400])
    found = LeastMoney(averts(3000), Y_AND_F_BOUNDS, None, SMOOTH).find(np.zeros(2), THREE)
    assert not found.is_enough
    assert 3000 * (1 + found.margins[0]) == pytest.approx(most, rel=5e-3)


def test_goals_that_pull_apart_are_met_where_no_start_meets_them():
    def margins(spending, sets):
        return np.column_stack([spending[:, 0] - 1.7, 1.8 - spending[:, 0] + 0.1 * spending[:, 1] - 0.2])

    found = LeastMoney(margins, unlimited(1, 1), None, SMOOTH).find(np.zeros(2), THREE)
    assert found.is_enough
    assert found.spending == pytest.approx([1.7, 1.0], abs=1e-4)


@pytest.mark.parametrize("chance", [0.5, 0.8])
def test_a_goal_can_be_for_a_share_of_the_sets(chance):
    needed = np.linspace(1, 2, 200)

    def margins(spending, sets):
        return (spending @ [1.0, 0.5] / needed[sets] - 1)[:, None]

    sets = np.random.default_rng(1).permutation(200)
    found = LeastMoney(margins, unlimited(1, 1), chance, SMOOTH).find(np.ones(2), sets)
    assert found.spending == pytest.approx([1 + chance, 0], abs=0.005)


def infected_in_two_regions(spending, sets):
    people, reproduction = np.array([10_000, 40_000]), np.array([2, 1.25])
    return (people * np.maximum(0, 1 - 1 / (reproduction * (1 - spending / (100 * people))))).sum(axis=1)


@pytest.mark.parametrize("accuracy", [SMOOTH, STEERED])
def test_the_better_of_two_local_optima_is_found(accuracy):
    search = search_of(infected_in_two_regions, unlimited(1e6, 4e6), 5e5, accuracy)
    optima = search.optima(np.array([2.5e5, 2.5e5]), THREE[:1])
    assert [split.tolist() for split in optima[:2]] == [[5e5, 0], [0, 5e5]]
    assert 13_000 - infected_in_two_regions(np.array(optima[:2]), None) == pytest.approx([5000, 32_000 / 7])
    from_equal = search.descent(np.array([2.5e5, 2.5e5]), THREE[:1], accuracy)(infected_in_two_regions)
    assert from_equal[0] == 0


def eight_programmes(seed, sets=64):
    rng = np.random.default_rng(seed)
    people = 10 ** rng.uniform(3.5, 6, 8) * rng.lognormal(0, 0.3, (sets, 8))
    benefit = 10 ** rng.uniform(-2.5, -1.5, 8) * rng.lognormal(0, 0.6, (sets, 8))
    cost, saturation = rng.uniform(20, 100, 8), rng.uniform(0.5, 0.9, 8)
    scale = np.median(people, axis=0) * cost * saturation
    bounds = Bounds(scale * rng.choice([0, 0.1], 8), scale * rng.choice([0.6, np.inf], 8), scale)

    def slope(spending):
        return (benefit / cost * (1 - np.tanh(spending / (cost * people * saturation)) ** 2)).mean(axis=0)

    return saturating(people, benefit, cost, saturation), slope, bounds, 0.4 * scale.sum()


def at_equal_returns(slope, bounds, total):
    """The optimum of a sum of concave terms, by two bisections."""

    def split_at(marginal):
        low, high = bounds.least, np.minimum(bounds.most, total)
        for _ in range(50):
            middle = (low + high) / 2
            low, high = np.where(slope(middle) > marginal, [middle, high], [low, middle])
        return low

    return split_at(optimize.brentq(lambda marginal: split_at(marginal).sum() - total, 0, 1, xtol=1e-16))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("accuracy", "most_lost"), [(SMOOTH, 1e-6), (STEERED, 5e-3)])
def test_eight_programmes_of_unlike_sizes_reach_equal_marginal_returns(seed, accuracy, most_lost):
    outcome, slope, bounds, total = eight_programmes(seed)
    search, sets = search_of(outcome, bounds, total, accuracy), np.arange(64)
    best = search.optima(bounds.scale, sets)[0]
    splits = [best, at_equal_returns(slope, bounds, total), bounds.proportional(total, bounds.scale)]
    found, exact, plain = under_each(outcome, splits, sets).mean(axis=1)
    assert best.sum() == pytest.approx(total, rel=1e-12)
    assert np.all((bounds.least <= best) & (best <= bounds.most))
    assert found - exact <= most_lost * (plain - exact)


@pytest.mark.parametrize("seed", range(2))
def test_a_range_ends_where_a_hundredth_of_the_gain_is_lost(seed):
    outcome, slope, bounds, total = eight_programmes(seed)
    search, sets = search_of(outcome, bounds, total), np.arange(64)
    best = at_equal_returns(slope, bounds, total)
    least, plain = under_each(outcome, [best, bounds.proportional(total, bounds.scale)], sets).mean(axis=1)
    for programme, ends in enumerate(ranges_of(search, best, plain - least, sets)):
        assert ends[0] <= best[programme] + 1e-3 and best[programme] - 1e-3 <= ends[1]
        for end in ends:
            rebalanced = at_equal_returns(slope, bounds.holding(programme, end), total)
            lost = (under_each(outcome, [rebalanced], sets).mean() - least) / (plain - least)
            is_at_a_limit = end in (bounds.least[programme], bounds.most[programme])
            assert lost < 0.013 and (is_at_a_limit or lost > 0.007)


def test_a_corner_in_one_programmes_returns_leaves_the_others_their_ranges():
    def outcome(spending, sets):
        return -20 * np.minimum(spending[:, 0], 90) - (5 * np.tanh(spending[:, 1:] / 5)).sum(axis=1)

    search, best = search_of(outcome, unlimited(90, 5, 5, 5), 102), np.array([90.0, 4, 4, 4])
    low, high = ranges_of(search, best, 10.0, THREE[:1])[1]
    assert 2 < low < 3.95 and 4.05 < high < 6


def test_the_input_that_decides_the_split_is_the_one_worth_learning():
    rng, sets = np.random.default_rng(1), np.arange(120)
    inputs = pd.DataFrame({"idle": rng.random(120), "benefit": rng.lognormal(-4, 1, 120), "fixed": 1.0})
    benefit = np.column_stack([np.full(120, 0.015), inputs.benefit])
    outcome = saturating(np.tile([200_000, 20_000], (120, 1)), benefit, np.array([60, 100]), np.array([0.6, 0.8]))
    search = search_of(outcome, Y_AND_F_BOUNDS, 2e6)
    optima = search.optima(np.zeros(2), sets)
    hindsight = hindsight_of(search, optima, {"best": optima[0]}, sets)
    values = worth_learning(search, optima[0], hindsight, sets, inputs, sets).set_index("about").value
    perfect = hindsight.regrets["best"].mean()
    assert list(values.index) == ["benefit", "idle"]
    assert 0.7 * perfect < values["benefit"] <= perfect and values["idle"] < 0.05 * perfect


@given(st.data(), st.integers(1, 6), st.floats(0, 1))
def test_a_plain_split_keeps_to_its_total_and_its_limits(data, count, fullness):
    def amounts(*choices):
        return np.array(data.draw(st.lists(st.sampled_from(choices), min_size=count, max_size=count)))

    least, today = amounts(0.0, 3.0, 500.0), amounts(0.0, 1.0, 70.0, 1e6)
    bounds = Bounds(least, least + amounts(0.0, 10.0, np.inf), np.ones(count))
    total = least.sum() + fullness * min((bounds.most - least).sum(), 1e5)
    for split in bounds.within(total).starts(total, today):
        assert split.sum() == pytest.approx(total, rel=1e-9, abs=1e-8)
        assert np.all((least <= split) & (split <= bounds.most))


def test_a_proportional_cut_spares_only_what_is_at_its_floor():
    bounds = Bounds(np.array([50.0, 0, 0, 0]), np.full(4, np.inf), np.ones(4))
    assert bounds.proportional(110, np.array([50.0, 90, 30, 0])) == pytest.approx([50, 45, 15, 0])


def test_searches_share_their_rounds_and_an_error_ends_them_all():
    calls = []

    def outcome(spending, sets):
        calls.append(len(sets))
        if len(calls) > 3:
            raise KeyError
        return spending[:, 0] + sets

    def asking(times):
        return lambda ask: [ask(np.array([[float(times)]]), np.array([turn]))[0] for turn in range(times)]

    assert in_lockstep(outcome, [asking(1), asking(3), asking(0)]) == [[1], [3, 4, 5], []]
    assert calls == [2, 1, 1]
    before = set(threading.enumerate())
    with pytest.raises(KeyError):
        in_lockstep(outcome, [asking(2), asking(2)])
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive()
