"""A baseline that has PrEP, on a model with a closed form: each group's risk is constant."""

import numpy as np
import pytest
from helpers import prior_sets

import hivcal
from hivcal.analysis.scenarios.counterfactuals import answers
from hivcal.analysis.scenarios.pairing import Pairing
from hivcal.analysis.scenarios.past import Past
from hivcal.inputs.readers.files import File
from hivcal.inputs.scenario.frame import Frame
from hivcal.inputs.scenario.scenarios import read_scenario

MODEL = """
from hivcal.flows import Axis, Flows, rate, series, share

group = Axis("group", ["fsw", "others"])
m = Flows("with_prep", 2020, by=group)
S, U = m.states("susceptible", "untreated")
p = m.parameters(risk=rate, use=series(share))
m.start(S, 1000)
m.prep(group.by(fsw=p.use, others=p.use / 4), 0.8)
m.flow(S, U, p.risk)
MODEL = m.build()
"""
PRIORS = (
    "parameter,year,distribution,value,low,high\nrisk,,uniform,,0.01,0.05\nuse,2020,fixed,0,,\nuse,2030,fixed,0.4,,\n"
)
TARGETS = "indicator,population,year,estimate,n\nprevalence,all,2021,0.03,100\n"
STUDY = 'model = "model.py"\npriors = "priors.csv"\ntargets = "targets.csv"\nstep = 0.25\n'


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    folder = tmp_path_factory.mktemp("with-prep")
    for name, text in {"model.py": MODEL, "priors.csv": PRIORS, "targets.csv": TARGETS, "study.toml": STUDY}.items():
        (folder / name).write_text(text)
    study = hivcal.load_study(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HIVCAL_LANES", "python")  # which is quicker than compiling, for one set
        yield Past(study, prior_sets(study, 1), 2020)


def in_2025(past, change):
    """The share on PrEP and the protection, each of FSW and of others. In the baseline, 20% and 5% use it then."""
    measure = 'measure = [{indicator = ["prep", "incidence"], population = ["fsw", "others"], to_year = 2025}]'
    file = File("case.toml", f"end_year = 2025\nchange = [{{{change}, from_year = 2024}}]\n{measure}".encode())
    pairing = Pairing(past, read_scenario(file, Frame(past.study.model, 2020, 2050)).variants[0])
    paired = pairing.paired(next(answers(past, [pairing.question])))
    np.testing.assert_allclose(paired.baseline[0, :2], [0.2, 0.05])
    return paired.value[0, :2], 1 - paired.value[0, 2:] / past.sets["risk"], paired


@pytest.mark.parametrize(
    ("change", "shares", "protection"),
    [
        ('lever = "prep", set = 0', [0, 0], [0, 0]),
        ('lever = "prep", population = "fsw", multiply = 0.5', [0.1, 0.05], [0.08, 0.04]),
        ('lever = "prep", freeze = true', [0.16, 0.04], [0.128, 0.032]),
        ('lever = "prep", set = 0.5, ramp_years = 2', [0.35, 0.275], [0.28, 0.22]),
        ('lever = "prep", set = 0.5, efficacy = 0.6', [0.5, 0.5], [0.3, 0.3]),
        ('lever = "prep", set = 0.5, efficacy = 1, product = "injections"', [0.7, 0.55], [0.66, 0.54]),
        ('lever = "prep", set = 1, efficacy = 1, product = "injections"', [1, 1], [1.16 / 1.2, 1.04 / 1.05]),
        ('indicator = "number_on_prep", multiply = 0.5', [0.1, 0.025], [0.08, 0.02]),
    ],
)
def test_a_scenario_can_stop_scale_replace_or_add_to_it(past, change, shares, protection):
    found = in_2025(past, change)[:2]
    # Half the number is a little over half the share, as fewer stay HIV-negative.
    np.testing.assert_allclose(found, [shares, protection], rtol=3e-3 if "indicator" in change else 1e-9, atol=1e-12)


def test_a_change_of_nothing_gives_the_baselines_bits(past):
    paired = in_2025(past, 'lever = "prep", multiply = 1')[2]
    assert paired.value.tobytes() == paired.baseline.tobytes()
