"""Dominance and the value of information, on published worked examples and on properties."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hivcal
from hivcal.analysis.economics.valuation import discounted_years


def test_the_dominance_example_of_dampack():
    cost = {"usual": 5000, "A": 12_000, "B": 10_000, "C": 25_000, "D": 35_000, "E": 55_000}
    table = hivcal.frontier(cost, {"usual": 1, "A": 1.5, "B": 2, "C": 3, "D": 4, "E": 5}).set_index("option")
    assert table.icer.dropna().to_dict() == {"B": 5000, "D": 12_500, "E": 20_000}
    assert table.status[table.status != "frontier"].to_dict() == {"A": "dominated", "C": "extendedly dominated"}


@given(st.lists(st.tuples(st.integers(-6, 6), st.integers(-6, 6)), min_size=1, max_size=7))
def test_the_frontier_holds_just_the_options_that_are_best_at_some_threshold(points):
    cost, effect = np.array(points, float).T
    table = hivcal.frontier(dict(enumerate(cost)), dict(enumerate(effect))).set_index("option").sort_index()
    thresholds = [1e-3, 1e3, *(rise / run for rise in range(1, 13) for run in range(1, 13))]
    benefit = np.outer(thresholds, effect) - cost
    is_ever_best = np.isclose(benefit, benefit.max(axis=1, keepdims=True), rtol=0, atol=1e-9).any(axis=0)
    is_first = np.array([points.index(point) == index for index, point in enumerate(points)])
    assert ((table.status == "frontier") == (is_ever_best & is_first)).all()


def test_fifty_years_at_three_per_cent():
    assert discounted_years(50, 0.03) == pytest.approx(26.114, abs=5e-4)
    assert discounted_years(50, 0) == 50


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_worked_values_of_information_of_voi(seed):
    rng, draws = np.random.default_rng(seed), 20_000
    p1, p2 = rng.normal(1, 1, draws), rng.normal(0, 2, draws)
    benefit = np.column_stack([np.zeros(draws), p1 - p2])
    surveyed = [p1 + rng.normal(0, n**-0.5, draws) for n in (1, 10, 100)]
    cases = [None, p1, p2, np.column_stack([p1, p2]), *surveyed]
    for learned, exact in zip(cases, [0.47981, 0.08332, 0.39559, 0.47981, 0.02513, 0.07233, 0.08212], strict=True):
        estimate = hivcal.value_of_information(benefit, learned)
        assert abs(estimate.value - exact) < 3.5 * estimate.standard_error < 0.035


def test_curves_and_products_are_found():
    x, y = np.random.default_rng(4).normal(size=(2, 5000))
    curved = hivcal.value_of_information(np.column_stack([0 * x, x**2 - 1 + y]), x)
    assert curved.value == pytest.approx(2 * np.exp(-0.5) / np.sqrt(2 * np.pi), rel=0.1)
    product = hivcal.value_of_information(np.column_stack([0 * x, x * y]), np.column_stack([x, y]))
    assert product.value == pytest.approx(1 / np.pi, rel=0.1)


@pytest.mark.parametrize(
    ("gain", "exact"),
    [(lambda x: x[-1] * x[-2], 1 / np.pi), (lambda x: x[-1] ** 2 - 1, 2 * np.exp(-0.5) / np.sqrt(2 * np.pi))],
)
def test_idle_inputs_never_hide_those_that_matter(gain, exact):
    x = np.random.default_rng(5).normal(size=(40, 1000))
    benefit = np.column_stack([np.zeros(1000), gain(x) + np.random.default_rng(6).normal(0, 0.5, 1000)])
    few, *more = (hivcal.value_of_information(benefit, x[-count:].T) for count in (2, 9, 40))
    assert abs(few.value - exact) < 3 * few.standard_error
    assert all(estimate.value > few.value - few.standard_error / 2 for estimate in more)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_noise_has_little_value_even_when_the_sets_repeat(seed):
    rng = np.random.default_rng(seed)
    sets = np.repeat(np.arange(200), 10)
    benefit, noise = np.column_stack([np.zeros(200), rng.normal(size=200)])[sets], rng.normal(size=(200, 10))[sets]
    estimate = hivcal.value_of_information(benefit, noise, groups=sets)
    assert estimate.value < 0.15 * hivcal.value_of_information(benefit).value
