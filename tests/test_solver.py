"""`solve` is a function from a state to a state."""

import pickle
import shutil

import numpy as np
import pytest
from helpers import LINEAR, SMALL, ask, assert_same_tables, follow, prior_sets
from hypothesis import given, settings
from hypothesis import strategies as st

import hivcal
from hivcal.analysis.scenarios import past
from hivcal.analysis.scenarios.controls import control_points, hold_of, number_of
from hivcal.engine.indicators import counted, integral, quantity
from hivcal.engine.levers import Adjustment
from hivcal.engine.solver import Accounts, Controls, State, solve, start
from hivcal.inputs.scenario.changes import programme_change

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


@settings(max_examples=15)
@given(pause=st.integers(0, 120), begin=st.integers(0, 60), multiple=st.sampled_from([0.6, 1.0, 1.1]))
def test_so_does_carrying_on_in_the_middle_of_programmes(pause, begin, multiple):
    study, pause, begin = hivcal.load_study(LINEAR), 2020 + pause / 20, 2021 + begin / 20
    model, sets = study.model, prior_sets(study, COUNT)
    changes = [programme_change(model, name, ["all"], begin, 2025, 0.5) for name in ("number_on_art", "circumcisions")]
    points, numbers = control_points(changes, END), [number_of(model, change) for change in changes]
    first = start(model, sets, 0.25, [pause, *points])
    baseline, usual = solve(model, sets, first, Controls(), END, years=points, quantities=numbers)
    by_change = zip(changes, usual.values.transpose(2, 0, 1), strict=True)
    controls = Controls(holds=[hold_of(model, one, points, them, full=multiple * them) for one, them in by_change])

    whole, _ = solve(model, sets, first, controls, END)
    kept, _ = solve(model, sets, first, controls, pause, years=[pause], quantities=numbers)
    carried, _ = solve(model, sets, pickle.loads(pickle.dumps(kept)), controls, END)
    assert carried.values.tobytes() == whole.values.tobytes()
    assert np.array_equal(whole.values, baseline.values) == (multiple == 1)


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


def test_a_run_solves_its_past_once_and_what_it_keeps_changes_no_result(fitted, tmp_path, monkeypatch):
    spans, afresh = [], shutil.copytree(fitted, tmp_path / "afresh")
    monkeypatch.setattr(past, "solve", lambda *given, **named: spans.append(given[2].year) or solve(*given, **named))

    def starts_from(run, year):
        spans.clear()
        ask(run, tmp_path, f'[[change]]; lever = "art_initiation"; multiply = 2; from_year = {year}')
        return min(spans)

    years = 2020.5, 2026.3, 2023
    assert [starts_from(fitted, year) for year in years] == [-np.inf, 2020, 2020]
    for year in years:
        assert starts_from(afresh, year) == -np.inf
        (kept,) = afresh.glob(".hivcal/past-*")
        kept.write_bytes(kept.read_bytes()[:-99])
    assert_same_tables(fitted / "scenarios", afresh / "scenarios")


def test_a_past_holds_few_states_and_always_its_earliest():
    study = hivcal.load_study(LINEAR)
    kept = past.Past(study, prior_sets(study, 3), 2020)
    for year in [*range(2025, 2045), 2030.5, 2031]:
        afresh = past.Past(study, kept.sets, 2020).state_at(year)
        assert kept.state_at(year).values.tobytes() == afresh.values.tobytes()
    assert sorted(kept.states) == [2025, 2030.5, 2031, 2044]
