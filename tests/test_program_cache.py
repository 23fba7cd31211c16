"""A declared model's programs are kept between commands, and never serve another model."""

import math

import numpy as np
import pytest
from helpers import edit, prior_sets

import hivcal
from hivcal.engine.batch import Batch
from hivcal.engine.indicators import quantity
from hivcal.engine.sets import ParameterSets
from hivcal.flows import Count, Flows, call, rate
from hivcal.flows.description import describe
from hivcal.lanes.cpu import UNCOMPILED


def double(x, result):
    result[0] = 2 * x


def triple(x, result):
    result[0] = 3 * x


def arrived_after_a_year(people=100.0, destination="left", multiple=double):
    m = Flows("decay", 2000)
    p = m.parameters(leaving=rate)
    states = {name: m.state(name) for name in ("staying", "left", "elsewhere")}
    for state in states.values():
        m.start(state, people)
    m.flow(states["staying"], states[destination], call(multiple, p.leaving))
    model = m.build(indicators=[Count("arrived", "left"), Count("others", ["staying", "elsewhere"])])
    batch = Batch(model, ParameterSets(("leaving",), np.array([[0.1]]), {}), 0.125, width=UNCOMPILED)
    return batch.follow([2001], [quantity(model, "arrived")]).item()


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("HIVCAL_CACHE", str(tmp_path))
    return tmp_path


def test_a_model_that_is_declared_again_reads_its_programs(monkeypatch):
    arrived_after_a_year()
    monkeypatch.delattr("hivcal.flows.kernels.ProgramWriter")
    assert arrived_after_a_year() == pytest.approx(200 - 100 * math.exp(-0.2))


def test_any_edit_of_a_model_gets_programs_of_its_own():
    assert arrived_after_a_year() == pytest.approx(200 - 100 * math.exp(-0.2))
    assert arrived_after_a_year(people=50.0) == pytest.approx(100 - 50 * math.exp(-0.2))
    assert arrived_after_a_year(destination="elsewhere") == pytest.approx(100)
    assert arrived_after_a_year(multiple=triple) == pytest.approx(200 - 100 * math.exp(-0.3))


def test_damaged_programs_are_written_again(cache):
    arrived_after_a_year()
    (stored,) = cache.iterdir()
    stored.write_bytes(stored.read_bytes()[:-9])
    assert arrived_after_a_year() == pytest.approx(200 - 100 * math.exp(-0.2))


@pytest.fixture
def declarations(small, monkeypatch):
    """Loads the study as a new command would, and says how often its model's file has been run."""
    monkeypatch.setattr("hivcal.flows.model_cache.FEWEST_STATES", 1)
    (small / "rates.py").write_text("DROPOUT = 0.1")
    edit(small / "model.py", "MODEL = ", 'import rates\nprint("declared")\nm.flow(T, U, rates.DROPOUT)\nMODEL = ')

    def load(capsys):
        monkeypatch.setattr("hivcal.inputs.study.user_models._kept", {})
        study = hivcal.load_study(small)
        batch = Batch(study.model, prior_sets(study, 1), 1, width=UNCOMPILED)
        on_art = batch.follow([2005], [quantity(study.model, "on_art")]).item()
        return capsys.readouterr().err.count("declared"), on_art, describe(study.model)

    return load


def test_a_large_model_is_declared_again_only_after_an_edit(declarations, small, cache, capsys):
    times, *first = declarations(capsys)
    assert times == 1 and declarations(capsys) == (0, *first)
    for programs in cache.glob("programs-*"):
        programs.unlink()
    assert declarations(capsys) == (1, *first)

    edit(small / "rates.py", "0.1", "0.25")
    times, on_art, _ = declarations(capsys)
    assert times == 1 and on_art < first[0] and declarations(capsys)[:2] == (0, on_art)
    edit(small / "model.py", "rates.DROPOUT", "0.4 * rates.DROPOUT")
    assert declarations(capsys)[:2] == (1, pytest.approx(first[0]))


def test_a_model_that_has_functions_of_its_own_is_declared_each_time(declarations, small, capsys):
    indicators = 'indicators=[Formula("half", half)]'
    edit(small / "model.py", "m.build()", f"m.build({indicators})")
    edit(
        small / "model.py",
        "import rates",
        "import rates\nfrom hivcal.flows import Formula\ndef half(p): return p.survival / 2",
    )
    assert [declarations(capsys)[0] for _ in range(2)] == [1, 1]
