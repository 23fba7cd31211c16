"""`solve` is a function from a state to a state."""

import pickle

import numpy as np
import pytest
from helpers import LINEAR, SMALL, follow, prior_sets
from hypothesis import given, settings
from hypothesis import strategies as st

import hivcal
from hivcal.engine.indicators import counted, integral, quantity
from hivcal.engine.levers import Adjustment
from hivcal.engine.solver import Accounts, Controls, State, solve, start

COUNT = 11  # which leaves a vector part empty
END = 2030.0
dates = st.integers(0, 450).map(lambda tenths: 1985 + tenths / 10)


@pytest.fixture(scope="module", params=[SMALL, "eswatini"], ids=["declared", "hand-written"])
def study(request):
    return hivcal.load_study(request.param)


def readings(model):
    living = integral(counted(model, "number_with_hiv", "all"), is_discounted=True)
    return [quantity(model, "prevalence"), quantity(model, "cumulative_infections"), living]


@settings(max_examples=12)
@given(pause=dates, begin=dates, ramp=st.sampled_from([0.0, 0.7, 3.0]), offset=st.sampled_from([0.0, 0.2]))
def test_carrying_on_from_a_kept_state_gives_the_bits_of_one_solve(study, pause, begin, ramp, offset):
    model, sets = study.model, prior_sets(study, COUNT)
    lever = model.lever_named["art_initiation"]
    controls = Controls([Adjustment(lever, 0, 0, np.linspace(0, 2, COUNT), offset, begin, begin + 9, ramp)])
    first, accounts = start(model, sets, 0.25, [2003.4]), Accounts(2000, 0.03)
    read = {"years": [END], "quantities": readings(model), "accounts": accounts}

    whole, at_once = solve(model, sets, first, controls, END, stops=[pause], **read)
    kept, _ = solve(model, sets, first, controls, pause, accounts=accounts)
    carried, in_two = solve(model, sets, pickle.loads(pickle.dumps(kept)), controls, END, **read)
    assert np.isfinite(at_once.values).any()
    assert in_two.values.tobytes() == at_once.values.tobytes()
    assert carried.values.tobytes() == whole.values.tobytes()


def test_a_state_can_be_cut_repeated_and_used_again(study):
    model, sets = study.model, prior_sets(study, COUNT)
    kept, _ = solve(model, sets, start(model, sets, study.step), Controls(), 2020)
    before, read = kept.values.copy(), {"years": [2020, END], "quantities": [quantity(model, "prevalence")]}
    baseline = solve(model, sets, kept, Controls(), END, **read)[1].values
    np.testing.assert_array_equal(baseline, follow(study, sets, [2020, END], "prevalence"))

    controls = Controls([Adjustment(model.lever_named["transmission"], 0, 0, np.linspace(0, 1, COUNT), 0.0, 2021.5)])
    changed, rows = solve(model, sets, kept, controls, END, **read)[1].values, np.array([7, 2, 2, 10])
    some = State.join([kept.take(rows[:1]), kept.take(rows[1:])])
    again = solve(model, sets.take(rows), some, controls.take(rows), END, **read)[1].values
    np.testing.assert_array_equal(again, changed[rows])
    assert not np.array_equal(changed, baseline, equal_nan=True)
    np.testing.assert_array_equal(kept.values, before)


def test_a_state_goes_only_forward_and_with_its_own_sets():
    study = hivcal.load_study(LINEAR)
    model, sets = study.model, prior_sets(study, 3)
    kept, _ = solve(model, sets, start(model, sets, 0.5), Controls(), 2030)
    with pytest.raises(ValueError, match="forward"):
        solve(model, sets, kept, Controls(), 2029)
    with pytest.raises(ValueError, match="of 3 sets"):
        solve(model, sets.take(slice(2)), kept, Controls(), 2031)
