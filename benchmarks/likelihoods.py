"""Part of `make truth`: over many simulated data sets, do each likelihood's 90% intervals cover 90%, and contract?

python -m benchmarks.likelihoods [--data-sets N] [--seed N] [--smc] [CASE...]

The truths come from SciPy's priors, and the data from a closed form and NumPy, so hivcal has no part in making them.
Each posterior is found by weighing draws from the prior, which leaves the sampler out of it, or with --smc by a fit.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np
import pandas as pd
from scipy import stats

import hivcal
from hivcal.inference import StudyProblem

MODEL = """
from hivcal.flows import Count, Flows, positive, rate, series

m = Flows("decay", start_year=2000)
waiting = m.state("waiting")
p = m.parameters(people=positive, hazard=series(rate, "step"))
m.start(waiting, p.people)
m.leave(waiting, p.hazard, counts_as="events")
MODEL = m.build(indicators=[Count("waiting", "waiting"), Count("events", "events")])
"""
STUDY = 'model = "model.py"\nend_year = 2020\nstep = 0.5\n'
PRIORS = f"""parameter,year,distribution,value,sd,min,log_mean,log_sd
people,,lognormal,,,,{np.log(300)},0.5
hazard,2000,normal,0.1,0.08,0.02,,
"""
YEARS, KNOTS, ENDS = np.arange(2000, 2013), (2004, 2008, 2012, 2016), (0.05, 0.95)
USUAL = {"people": stats.lognorm(0.5, scale=300), "hazard@2000": stats.truncnorm(-1, np.inf, 0.1, 0.08)}
DRAWS, MOST_STANDARD_ERRORS, WIDEST = 50_000, 3.5, 0.8


@dataclass(frozen=True)
class Case:
    """`observe` makes the data from their means, the value of the parameter `spread`, and a generator."""

    cells: dict[str, object]  # of every target
    observe: Callable[[np.ndarray, float, np.random.Generator], np.ndarray]
    spread_mean: float = 0.0  # of its exponential prior, if there is such a parameter
    walks: bool = False  # with `spread` as the step size

    @property
    def least_spread(self) -> float:
        """Data with less noise would leave too few of the prior's draws with any weight."""
        return 0.0 if self.walks else self.spread_mean / 2

    @property
    def priors(self) -> str:
        spread = f"spread,,exponential,{self.spread_mean},,{self.least_spread},,\n" if self.spread_mean else ""
        return PRIORS + spread + ("hazard,2004:2016:4,walk,,spread,,,\n" if self.walks else "")

    @property
    def is_of_counts(self) -> bool:
        return self.cells["likelihood"] in ("poisson", "negative_binomial")


def overdispersed(means, dispersion, rng):
    return rng.negative_binomial(dispersion, dispersion / (dispersion + means))


CASES = {
    "poisson": Case({"likelihood": "poisson"}, lambda means, _, rng: rng.poisson(means)),
    "negative_binomial": Case(
        {"likelihood": "negative_binomial", "dispersion": 8}, lambda means, _, rng: overdispersed(means, 8, rng)
    ),
    "negative_binomial-learned": Case(
        {"likelihood": "negative_binomial", "dispersion": "1/spread"},
        lambda means, spread, rng: overdispersed(means, 1 / spread, rng),
        spread_mean=0.15,
    ),
    "log_error": Case({"likelihood": "log_error", "sd": 0.4}, lambda means, _, rng: rng.lognormal(np.log(means), 0.4)),
    "log_error-learned": Case(
        {"likelihood": "log_error", "sd": "spread"},
        lambda means, spread, rng: rng.lognormal(np.log(means), spread),
        spread_mean=0.3,
    ),
    "student_t": Case(
        {"likelihood": "student_t", "sd": 30, "shape": 3}, lambda means, _, rng: means + 30 * rng.standard_t(3, 12)
    ),
    "student_t-learned": Case(
        {"likelihood": "student_t", "sd": "spread", "shape": 3},
        lambda means, spread, rng: means + spread * rng.standard_t(3, 12),
        spread_mean=25,
    ),
    "normal-learned": Case(
        {"likelihood": "normal", "sd": "spread"}, lambda means, spread, rng: rng.normal(means, spread), spread_mean=25
    ),
    "poisson-walk": Case({"likelihood": "poisson"}, lambda means, _, rng: rng.poisson(means), 0.1, walks=True),
}


def invent(case: Case, rng: np.random.Generator) -> tuple[dict[str, float], pd.DataFrame]:
    """A truth from the priors, and targets from that."""
    truth = {name: float(prior.rvs(random_state=rng)) for name, prior in USUAL.items()}
    if case.spread_mean:
        truth["spread"] = case.least_spread + rng.exponential(case.spread_mean)
    hazards = np.full(len(YEARS) - 1, truth["hazard@2000"])
    if case.walks:
        knots = truth["hazard@2000"] * np.exp(np.cumsum(rng.normal(0, truth["spread"] * np.sqrt(4), len(KNOTS))))
        truth |= {f"hazard@{year}": value for year, value in zip(KNOTS, knots, strict=True)}
        hazards[4:8], hazards[8:] = knots[:2]
    waiting = truth["people"] * np.exp(-np.cumsum([0, *hazards]))
    if case.is_of_counts:
        means, about = -np.diff(waiting), {"indicator": "cumulative_events", "from_year": YEARS[:-1]}
    else:
        means, about = waiting[1:], {"indicator": "waiting"}
    estimates = [f"{value:.12e}" for value in case.observe(means, truth.get("spread", np.nan), rng)]
    return truth, pd.DataFrame({**about, "year": YEARS[1:], "estimate": estimates, **case.cells})


def write_study(folder: Path, case: Case, targets: pd.DataFrame) -> Path:
    folder.mkdir(exist_ok=True)
    for name, text in {"model.py": MODEL, "study.toml": STUDY, "priors.csv": case.priors}.items():
        (folder / name).write_text(text)
    targets.to_csv(folder / "targets.csv", index=False)
    return folder


def outcomes(
    case: Case, count: int, seed: int = 1, by_smc: bool = False, draws: int = DRAWS
) -> Iterator[tuple[str, bool, float]]:
    """By data set and parameter: whether its interval holds the truth, and its width over the prior's."""
    rng, values = np.random.default_rng(seed), None
    with TemporaryDirectory() as temporary:
        for index in range(count):
            truth, targets = invent(case, rng)
            study = hivcal.load_study(write_study(Path(temporary) / "study", case, targets))
            problem = StudyProblem(study)
            if values is None:  # every data set has the same model, priors and years
                sets = study.priors.sets_at(np.random.default_rng(2).random((draws, problem.dimensions)))
                values = problem.evaluate_sets(sets).values
            if by_smc:
                run = hivcal.fit(study, seed=index, years=2020, workers=1, out=Path(temporary) / "run", force=True)
                posterior, weights = run.posterior, None
            else:
                log_likelihood = problem.log_likelihood(values)
                posterior, weights = sets, np.exp(log_likelihood - log_likelihood.max())
            for name, true in truth.items():
                low, high = np.quantile(posterior[name], ENDS, weights=weights, method="inverted_cdf")
                yield name, bool(low <= true <= high), float((high - low) / np.ptp(np.quantile(sets[name], ENDS)))


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--data-sets", default=200)
@click.option("--seed", default=1)
@click.option("--smc", is_flag=True, help="Fit each data set with the default method, in a few seconds each.")
def main(names: tuple[str, ...], data_sets: int, seed: int, smc: bool) -> None:
    print("| Case | Parameter | Covered | Median width, over the prior's |")
    has_failed, allowed = False, MOST_STANDARD_ERRORS * np.sqrt(0.9 * 0.1 / data_sets)
    for name in names or CASES:
        table = pd.DataFrame(outcomes(CASES[name], data_sets, seed, smc), columns=["parameter", "is_covered", "width"])
        summary = table.groupby("parameter", sort=False).agg({"is_covered": "mean", "width": "median"})
        for parameter, covered, width in summary.itertuples():
            print(f"| {name} | {parameter} | {covered:.0%} | {width:.2f} |", flush=True)
        has_failed |= (abs(summary.is_covered - 0.9) > allowed).any() or summary.width[list(USUAL)].max() > WIDEST
    sys.exit(int(has_failed))


if __name__ == "__main__":
    main()
