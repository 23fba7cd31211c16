"""The solver for goals, on plain functions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from hivcal.engine.goals import EachItsOwn, seek

LOW, HIGH = -3.0, 4.0


def meet(misses, count, goals=1, is_rising=False):
    aim = EachItsOwn(1e-10, np.full(goals, is_rising), np.linspace(LOW, HIGH, 8))
    return seek(misses, aim, np.zeros((count, goals)), np.full(goals, LOW), np.full(goals, HIGH))


@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), is_rising=st.booleans())
def test_coupled_goals_are_met_or_are_at_the_bound_that_comes_nearest(seed, is_rising):
    rng = np.random.default_rng(seed)
    mixing, wanted = np.eye(3) + rng.uniform(-0.3, 0.3, (3, 3)), rng.uniform(-3, 3, (20, 3))

    def misses(sets, tried):
        return np.arcsinh(np.einsum("su,ug->sg", tried, mixing)) - wanted[sets]

    found = meet(misses, 20, 3, is_rising)
    missed = misses(np.arange(20), found.unknowns)
    is_met = abs(missed) < 1e-8
    assert (is_met | ((found.unknowns == LOW) & (missed > 0)) | ((found.unknowns == HIGH) & (missed < 0))).all()
    assert is_met.any() and not is_met.all()
    alone = meet(lambda sets, tried: misses(sets + 7, tried), 1, 3, is_rising)
    assert alone.unknowns.tobytes() == found.unknowns[7].tobytes()


@pytest.mark.parametrize(
    ("curve", "bracket"),
    [
        (lambda x: np.minimum(np.exp(x), 0.4) - 0.3, (-3, -1)),  # flat where the search starts
        (lambda x: np.sin(x - 0.1) * (x + 4) / 4 + 1.2 - 4 * np.maximum(x - 2, 0) ** 2, (2, 4)),  # downhill is no way
    ],
)
def test_a_root_that_steps_dont_lead_to_is_still_found(curve, bracket):
    found = meet(lambda sets, tried: curve(tried), 2)
    np.testing.assert_allclose(found.unknowns, optimize.brentq(curve, *bracket), rtol=1e-8)


def test_an_unknown_that_does_nothing_is_left_alone_and_a_failed_set_spoils_no_other():
    found = meet(lambda sets, tried: np.array([[0.0], [np.nan], [1.0]])[sets] * tried - 0.5, 3)
    np.testing.assert_allclose(found.unknowns[:, 0], [0, 0, 0.5], atol=1e-10)
