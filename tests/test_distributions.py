"""Each prior distribution against SciPy's, and random walks against their closed forms."""

import math

import numpy as np
import pytest
from scipy import special, stats

from hivcal.errors import HivcalError
from hivcal.flows import Flows, Parameter, positive, rate, series, share
from hivcal.inputs import distributions as d
from hivcal.inputs.readers.files import File
from hivcal.inputs.study.prior import Priors
from hivcal.inputs.study.priors import read_priors

HEADER = "parameter,year,distribution,value,low,high,sd,n,log_mean,log_sd,min,max,tie"
ANY = Parameter("x", -math.inf)


def model_with(*parameters, **kinds):
    m = Flows("priors", start_year=1980)
    well, ill = m.state("susceptible"), m.state("untreated")
    p = m.parameters(*parameters, **kinds)
    m.start(well, 1)
    m.flow(well, ill, abs(sum(p[name] for name in [*(one.name for one in parameters), *kinds])))
    return m.build()


def priors_of(model, *rows):
    """Each row is written as `parameter year distribution column=value ...`, with - for no year."""
    lines = [HEADER]
    for row in rows:
        parameter, year, distribution, *numbers = row.split()
        cells = {"parameter": parameter, "year": year.strip("-"), "distribution": distribution}
        cells |= dict(number.split("=") for number in numbers)
        lines.append(",".join(cells.get(column, "") for column in HEADER.split(",")))
    return read_priors(File("priors.csv", "\n".join(lines).encode()), model)


SCALAR = model_with(ANY)
REFERENCES = {
    "uniform low=-1 high=3": stats.uniform(-1, 4),
    "loguniform low=0.01 high=5": stats.loguniform(0.01, 5),
    "triangular value=1 low=0 high=4": stats.triang(0.25, 0, 4),
    "normal value=2 sd=3": stats.norm(2, 3),
    "lognormal log_mean=-1 log_sd=0.5": stats.lognorm(0.5, scale=math.exp(-1)),
    "gamma value=6 sd=3": stats.gamma(4, scale=1.5),
    "gamma value=1 sd=2": stats.gamma(0.25, scale=4),
    "beta value=0.2 n=50": stats.beta(10, 40),
    "beta value=0.5 n=1": stats.beta(0.5, 0.5),
    "exponential value=0.2": stats.expon(scale=0.2),
    "student_t value=1 sd=2 n=4": stats.t(4, 1, 2),
    "student_t value=0 sd=2.5 n=1": stats.cauchy(0, 2.5),
    "student_t value=0 sd=2.5 n=1 min=0": stats.halfcauchy(0, 2.5),
    "normal value=0 sd=2 min=0": stats.halfnorm(0, 2),
    "normal value=1 sd=2 min=-1 max=2": stats.truncnorm(-1, 0.5, 1, 2),
    "normal value=0 sd=1 min=12": stats.truncnorm(12, np.inf),
    "normal value=0 sd=1 max=-12": stats.truncnorm(-np.inf, -12),
    "exponential value=2 max=3": stats.truncexpon(1.5, scale=2),
    "uniform low=0 high=10 min=2": stats.uniform(2, 8),
}


def test_every_family_has_a_reference():
    assert {row.split()[0] for row in REFERENCES} == set(d.FAMILIES) - {"fixed"}


@pytest.mark.parametrize("row", REFERENCES)
def test_a_prior_is_scipys(row):
    priors, reference = priors_of(SCALAR, f"x - {row}"), REFERENCES[row]
    z = np.linspace(-4, 4, 161)[:, None]
    expected = reference.ppf(special.ndtr(z[:, 0]))
    for sets in priors.sets_at(special.ndtr(z)), priors.sets_at_normal(z):
        np.testing.assert_allclose(sets["x"], expected, rtol=1e-8, atol=1e-12)
        np.testing.assert_allclose(priors.points_of(sets), special.ndtr(z), rtol=1e-6)
        np.testing.assert_allclose(priors.normal_of(sets), z, atol=1e-6)


@pytest.mark.parametrize("row", REFERENCES)
def test_no_open_tail_is_cut(row):
    priors, reference = priors_of(SCALAR, f"x - {row}"), REFERENCES[row]
    far = np.array([9.0, 14.0, 20.0])
    values = priors.sets_at_normal(np.concatenate([-far, far])[:, None])["x"]
    low, high = reference.support()
    assert ((low <= values) & (values <= high)).all()
    if low == -np.inf or (low == 0 and "min" not in row):
        np.testing.assert_allclose(reference.logcdf(values[:2]), special.log_ndtr(-far[:2]), rtol=1e-7)
    if high == np.inf:
        np.testing.assert_allclose(reference.logsf(values[3:]), special.log_ndtr(-far), rtol=1e-7)


def test_tabulated_quantiles_are_exact_and_seldom_call_the_slow_function(monkeypatch):
    rng = np.random.default_rng(1)
    z = np.concatenate([rng.normal(size=300), [-7, -6, 0, 6, 7]])
    for a, b in np.exp(rng.uniform(-4, 12, (25, 2))):
        for one in d.Beta(a, b), d.Gamma(a, b):
            np.testing.assert_allclose(one.from_normal(z), d.Distribution.from_normal(one, z), rtol=1e-10, atol=1e-300)
    usual = d.beta_between(0.02, 0.3)
    usual.from_normal(z)
    monkeypatch.setattr(special, "betaincinv", None)
    assert np.isfinite(usual.from_normal(z[:300])).all()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("normal value=0 sd=1 min=2 max=1", "column min: min .* Swap"),
        ("normal value=0 sd=1 min=60", "column min: this leaves nothing"),
        ("uniform low=0 high=1 max=-1", "column max: this leaves nothing"),
        ("fixed value=3 max=2", "column max: this rules out"),
        ("exponential value=0", "column value: 0 is too small for an exponential"),
        ("student_t value=0 sd=1", "column n: this is empty"),
        ("lognormal log_mean=0 log_sd=0", "column log_sd: 0 is too small"),
        ("lognormal value=1 log_mean=0 log_sd=1", "column value: this is filled"),
        ("walk sd=0.1", "column distribution: x doesn't change with time"),
    ],
)
def test_a_bad_prior_gets_its_row_and_column(row, message):
    with pytest.raises(HivcalError, match=f"priors.csv, row 2, {message}"):
        priors_of(SCALAR, f"x - {row}")


def test_logs_beside_a_whole_lognormal_are_only_its_authors_working():
    priors = priors_of(SCALAR, "x - lognormal value=2 sd=1 log_mean=0 log_sd=1")
    assert priors.rows == priors_of(SCALAR, "x - lognormal value=2 sd=1").rows
    assert "column log_mean: this is ignored, as the row has value and sd" in priors.warnings[0]


def test_a_prior_that_overruns_its_parameter_may_be_truncated():
    model = model_with(x=positive)
    with pytest.raises(HivcalError, match="give it a min"):
        priors_of(model, "x - normal value=1 sd=0.5")
    assert priors_of(model, "x - normal value=1 sd=0.5 min=0").sampled


WALKS = model_with(r=series(rate), cover=series(share), shift=series(lambda name: Parameter(name, -math.inf)))
STILL = {"r": "r 1990 fixed value=0.5", "cover": "cover 1990 fixed value=0.2", "shift": "shift 1990 fixed value=-1"}


def draws(priors, count=20_000):
    z = np.random.default_rng(1).standard_normal((count, len(priors.leaders)))
    return z, priors.sets_at_normal(z)


@pytest.mark.parametrize(("name", "scale"), [("r", np.log), ("cover", special.logit), ("shift", np.positive)])
def test_a_walk_takes_normal_steps_on_its_scale(name, scale):
    priors = priors_of(WALKS, *STILL.values(), f"{name} 1994:2002:4 walk sd=0.1", f"{name} 2011 walk sd=0.2")
    z, sets = draws(priors, 50)
    knots = scale([sets[f"{name}@{year}"] for year in (1990, 1994, 1998, 2002, 2011)])
    np.testing.assert_allclose(np.diff(knots, axis=0).T, z * [0.2, 0.2, 0.2, 0.6], atol=1e-12)
    np.testing.assert_allclose(priors.normal_of(sets), z, atol=1e-9)
    np.testing.assert_allclose(priors.points_of(priors.sets_at(special.ndtr(z))), special.ndtr(z), atol=1e-9)
    shown = scale(priors.by_column[f"{name}@2011"].quantile(np.array([0.025, 0.5, 0.975])))
    spread = math.sqrt(3 * 0.2**2 + 0.6**2)
    np.testing.assert_allclose(shown, knots[0, 0] + spread * d.Z_95 * np.array([-1, 0, 1]), atol=0.1 * spread)


def test_a_learned_step_size_scales_every_step():
    priors = priors_of(WALKS, "step - exponential value=0.1", "r 1991:1993 walk sd=step", *STILL.values())
    z, sets = draws(priors, 50)
    assert [prior.column for prior in priors.leaders] == ["r@1991", "r@1992", "r@1993", "step"]
    np.testing.assert_allclose(np.log(sets["r@1993"] / 0.5), sets["step"] * z[:, :3].sum(axis=1), atol=1e-12)


def test_a_walk_stays_within_its_limits():
    _, sets = draws(priors_of(WALKS, *STILL.values(), "r 1991:2000 walk sd=1 min=0.25 max=2"))
    assert 0.25 <= sets.varying.min() < 0.26 and 1.9 < sets.varying.max() <= 2
    first = stats.truncnorm(math.log(0.5), math.log(4), math.log(0.5), 1)
    assert stats.kstest(np.log(sets["r@1991"]), first.cdf).pvalue > 0.001


def test_tied_walks_take_the_same_steps():
    walks = "r 1991:1995 walk sd=0.1 tie=both", "shift 1991:1995 walk sd=0.2 tie=both"
    z, sets = draws(priors_of(WALKS, *STILL.values(), *walks), 50)
    assert z.shape[1] == 5
    np.testing.assert_allclose(sets["shift@1995"] + 1, 2 * np.log(sets["r@1995"] / 0.5), atol=1e-12)


@pytest.mark.parametrize(("shape", "dimensions"), [("linear", 3), ("cubic", 4)])
def test_steps_after_the_data_are_no_dimensions_but_still_follow_their_prior(shape, dimensions):
    whole = priors_of(model_with(r=series(rate, shape)), STILL["r"], "r 1995:2030:5 walk sd=0.1")
    priors = Priors(whole.rows, last_data_year=2002.5)
    assert len(priors.leaders) == dimensions
    z, sets = draws(priors)
    steps = whole.normal_of(sets)
    np.testing.assert_allclose(steps[:, :dimensions], z, atol=1e-9)
    np.testing.assert_allclose(np.corrcoef(steps.T), np.eye(8), atol=0.03)
    assert all(stats.kstest(column, "norm").pvalue > 0.001 for column in steps.T)
    np.testing.assert_array_equal(priors.sets_at_normal(z[7:9]).varying, sets.varying[:, 7:9])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            ["r 1995:2005:5 walk sd=0.1"],
            "row 2, column year: the walk of r has no first knot. Add a row .* before 1995",
        ),
        (["r 1990 fixed value=1", "r 1990:2000:5 walk sd=0.1"], "row 3, column year: .* only the years after"),
        (["r 1990 fixed value=0", "r 1995 walk sd=0.1"], "row 3, column year: a walk on the log scale can't leave 0"),
        (["r 1990 fixed value=1", "r 2005:1995 walk sd=0.1"], "row 3, column year: .* not a year or a range"),
        (["r 1990 fixed value=1", "r 1995-2005 walk sd=0.1"], "row 3, column year: .* write 1995:2005"),
        (["r 1990 fixed value=1", "r - walk sd=0.1"], "row 3, column year: a walk needs the years"),
        (["r 1990 fixed value=1", "r 1995 walk sd=0"], "row 3, column sd: 0 is too small"),
        (["r 1990 fixed value=1", "r 1995 walk"], "row 3, column sd: the cell is empty"),
        (["r 1990 fixed value=1", "r 1995 walk sd=1 value=2"], "row 3, column value: this is filled"),
        (["r 1990 fixed value=1", "r 1995 walk sd=step"], "row 3, column sd: 'step' .* has no prior"),
        (["r 1990 fixed value=1", "r 1995 walk sd=r"], "row 3, column sd: r changes with time"),
        (["r 1990 fixed value=1", "r 1995 walk sd=s", "s - normal value=0 sd=1"], "row 4, .* give it a min"),
        (
            ["r 1990 fixed value=1", "r 1995 walk sd=1", "s - exponential value=1"],
            "row 4, .* unknown parameter 's'.* sd or",
        ),
    ],
)
def test_a_bad_walk_gets_its_row_and_a_fix(rows, message):
    with pytest.raises(HivcalError, match=message) as raised:
        priors_of(model_with(r=series(rate)), *rows)
    assert not raised.value.others
