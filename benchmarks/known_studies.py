"""Studies with known posteriors, for what only a whole fit meets: the solver, and the priors' own tails.

Each writes its files into a folder, with data from its own seed, and works out the answer by quadrature.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.special import logsumexp, softmax

OUTBREAK = """
from hivcal.flows import Count, Flows, positive

m = Flows("outbreak", start_year=2020)
well, ill, immune = m.states("well", "ill", "immune")
p = m.parameters(contact=positive, recovery=positive)  # a year
m.start(well, 50_000)
m.start(ill, 40)
m.flow(well, ill, p.contact * ill / 50_040)
m.flow(ill, immune, p.recovery)
MODEL = m.build(indicators=[Count("cases", "ill")])
"""
COHORT = """
from hivcal.flows import Count, Flows, rate

m = Flows("cohort", start_year=2000)
people = m.state("people")
m.start(people, 1000)
m.leave(people, m.parameters(leaving=rate).leaving)
MODEL = m.build(indicators=[Count("left", "people")])
"""


@dataclass(frozen=True)
class Answer:
    """Each key is an expression in the parameters, and a share's is a condition."""

    means: dict[str, float]
    sds: dict[str, float]
    log_evidence: float
    shares: dict[str, float] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Answer":
        stated = json.loads(path.read_text())
        return cls(stated["means"], stated["sds"], stated["log_evidence"], stated.get("shares", {}))

    @classmethod
    def on_grid(cls, grid: dict[str, np.ndarray], log_densities: np.ndarray, cell: float) -> "Answer":
        weights = softmax(log_densities)
        means = {name: weights @ values for name, values in grid.items()}
        sds = {name: np.sqrt(weights @ (values - means[name]) ** 2) for name, values in grid.items()}
        return cls(means, sds, logsumexp(log_densities, b=cell))

    def misses(self, posterior: pd.DataFrame, log_evidence: float) -> tuple[float, float, float, float]:
        """The largest errors of a share, the log evidence, an sd (relative) and a mean (in sds)."""
        of = posterior.assign(pi=np.pi).eval
        return (
            max((abs(of(condition).mean() - share) for condition, share in self.shares.items()), default=0.0),
            abs(log_evidence - self.log_evidence),
            max(abs(of(name).std() / sd - 1) for name, sd in self.sds.items()),
            max(abs(of(name).mean() - mean) / self.sds[name] for name, mean in self.means.items()),
        )


def fast_outbreak(folder: Path) -> Answer:
    """Rates of hundreds a year, and daily counts. The rates and the counts set every step, and `step` sets none."""
    days = np.arange(1, 15) / 365

    def cases(contact: np.ndarray, recovery: np.ndarray) -> np.ndarray:
        def slopes(_: float, state: np.ndarray) -> np.ndarray:
            well, ill = state.reshape(2, -1)
            infections = contact * well * ill / 50_040
            return np.concatenate([-infections, infections - recovery * ill])

        start = np.repeat([50_000.0, 40.0], len(contact))
        return solve_ivp(slopes, (0, days[-1]), start, "DOP853", days, rtol=1e-10, atol=1e-8).y[len(contact) :]

    (counts,) = np.random.default_rng(1).poisson(cases(np.array([700.0]), np.array([180.0])))
    rows = [f"cases,{2020 + day},{count},poisson" for day, count in zip(days, counts, strict=True)]
    priors = ["parameter,distribution,low,high", "contact,uniform,200,1200", "recovery,uniform,40,400"]
    _write(folder, OUTBREAK, priors, ["indicator,year,estimate,likelihood", *rows])
    spacing = 0.25
    contact, recovery = np.mgrid[692:708:spacing, 174:186:spacing].reshape(2, -1)
    log_densities = stats.poisson.logpmf(counts, cases(contact, recovery)).sum(axis=1) - np.log(1000 * 360)
    return Answer.on_grid({"contact": contact, "recovery": recovery}, log_densities, spacing**2)


def prior_tail(folder: Path) -> Answer:
    """One precise count puts a rate 10 standard deviations above its prior's mean."""
    priors = ["parameter,distribution,value,sd", "leaving,normal,0.1,0.01"]
    _write(folder, COHORT, priors, ["indicator,year,estimate,sd,likelihood", "left,2001,818,1,normal"])
    leaving, spacing = np.linspace(0.15, 0.25, 2001, retstep=True)
    log_densities = stats.norm.logpdf(leaving, 0.1, 0.01) + stats.norm.logpdf(818, 1000 * np.exp(-leaving), 1)
    return Answer.on_grid({"leaving": leaving}, log_densities, spacing)


def _write(folder: Path, model: str, priors: list[str], targets: list[str]) -> None:
    (folder / "model.py").write_text(model)
    (folder / "study.toml").write_text('model = "model.py"\nend_year = 2021\n')
    (folder / "priors.csv").write_text("\n".join(priors))
    (folder / "targets.csv").write_text("\n".join(targets))


STUDIES = {"fast-outbreak-2": fast_outbreak, "prior-tail-1": prior_tail}
