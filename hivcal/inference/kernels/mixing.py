"""Steps particles until they are decorrelated, by whichever kernel has been doing that more cheaply."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hivcal.inference.control import Evaluator
from hivcal.inference.kernels.autocorrelation import autocorrelations, scores
from hivcal.inference.kernels.kernel import Ensemble, Kernel
from hivcal.inference.kernels.learned.kernel import LearnedKernel
from hivcal.inference.kernels.local.kernel import LocalKernel
from hivcal.inference.particles import Particles
from hivcal.inference.problem import FEW_DIMENSIONS, Problem
from hivcal.inputs.study.settings import AUTOMATIC_CHOICE, PopulationSettings

KERNELS: dict[str, type[Kernel[Any]]] = {"local": LocalKernel, "learned": LearnedKernel}
MOST_SWEEPS_IF_SMALL = 40  # after which a new proposal does more good
TRIAL_SWEEPS = 8
# In many dimensions, local moves must promise to be so many times cheaper. One unlucky stage can overprice the
# surrogate, and a needless trial then costs Yaoundé 20,000 simulations, and a national model 100,000.
WORTH_A_TRIAL = 10
SLOWEST_SHARE = 0.1  # of the quantities, by which a kernel is priced


@dataclass(frozen=True)
class Adaptation:
    """What the stages so far have shown, by kernel."""

    switches: np.ndarray
    tunings: dict[str, Any] = field(default_factory=dict)
    prices: dict[str, float] = field(default_factory=dict)  # microseconds to cut an autocorrelation by a factor of e
    latest: str = "local"  # the kernel that was used last

    def kernel(self, name: str, evaluator: Evaluator, ensemble: Ensemble, rng: np.random.Generator) -> Kernel[Any]:
        kind = KERNELS[name]
        tuning = self.tunings.get(name) or kind.first_tuning(evaluator, ensemble.particles, self.switches, rng)
        return kind(evaluator, ensemble, tuning, rng)

    def with_tuning(self, name: str, tuning: Any) -> Adaptation:
        return replace(self, tunings=self.tunings | {name: tuning})


@dataclass(frozen=True)
class StoppingRule:
    """On the way, only the terms must be decorrelated, as the next level selects on them. At the goal, all must."""

    settings: PopulationSettings
    is_final: bool
    highest_price: float = math.inf  # at which a kernel that is only on trial gives way

    @property
    def wanted(self) -> float:
        return self.settings.final_correlation if self.is_final else self.settings.correlation

    def correlation(self, problem: Problem, each: np.ndarray) -> float:
        return float(each.max() if self.is_final else max(each[0], each[: len(each) - problem.dimensions].mean()))

    def most_sweeps(self, kernel: Kernel[Any]) -> int:
        usual = min(kernel.most_sweeps, MOST_SWEEPS_IF_SMALL) if kernel.problem.is_small else kernel.most_sweeps
        return self.settings.max_sweeps or usual

    def is_outpriced(self, mixed: Mixed) -> bool:
        return mixed.correlation > self.wanted and mixed.sweeps >= TRIAL_SWEEPS and mixed.price > self.highest_price


@dataclass(frozen=True)
class Mixed:
    particles: Particles
    sweeps: int
    acceptance: float
    correlation: float
    price: float


def mix(
    evaluator: Evaluator, ensemble: Ensemble, adaptation: Adaptation, rule: StoppingRule, rng: np.random.Generator
) -> tuple[Mixed, Adaptation]:
    name = rule.settings.moves
    if name == AUTOMATIC_CHOICE:
        name = choose_kernel(evaluator.problem, ensemble, adaptation)
        if name == "local":
            rule = replace(rule, highest_price=adaptation.prices.get("learned", math.inf))
    while True:
        kernel = adaptation.kernel(name, evaluator, ensemble, rng)
        mixed = run_until_decorrelated(kernel, rule)
        adaptation = replace(adaptation, prices=adaptation.prices | {name: mixed.price}, latest=name)
        adaptation = adaptation.with_tuning(name, kernel.tuning)
        if not rule.is_outpriced(mixed):
            return mixed, adaptation
        name, rule = "learned", replace(rule, highest_price=math.inf)
        ensemble = replace(ensemble, particles=mixed.particles)


def choose_kernel(problem: Problem, ensemble: Ensemble, adaptation: Adaptation) -> str:
    # A small search that moves slowly is most likely stalling on constraints that conflict, which no surrogate mends.
    if problem.is_small and ensemble.level.tolerance > 0:
        return "local"
    guesses = {name: kind.guessed_price(problem, len(ensemble.particles)) for name, kind in KERNELS.items()}
    if problem.dimensions > FEW_DIMENSIONS and "learned" in adaptation.prices:
        guesses["local"] *= WORTH_A_TRIAL
    prices = guesses | adaptation.prices
    return min(prices, key=prices.__getitem__)


def run_until_decorrelated(kernel: Kernel[Any], rule: StoppingRule) -> Mixed:
    problem, particles, budget = kernel.problem, kernel.particles, kernel.evaluator.budget
    start = scores(problem, particles, kernel.level, kernel.ensemble.modes)
    most, spent_before = rule.most_sweeps(kernel), budget.spent
    sweeps, moved, next_look = 0, 0, 1
    while True:
        if sweeps % kernel.sweeps_between_adapting == 0:
            kernel.adapt()
        moved += kernel.step()
        sweeps += 1
        if sweeps < min(next_look, most):
            continue
        each = autocorrelations(start, scores(problem, particles, kernel.level, kernel.ensemble.modes))
        correlation, slow = rule.correlation(problem, each), float(np.quantile(each, 1 - SLOWEST_SHARE))
        microseconds = kernel.microseconds + (budget.spent - spent_before) * problem.microseconds
        # A small problem's few quantities are measured well, and one that lags, such as a walk's sd, holds up the fit.
        price = _price(microseconds, max(slow, correlation) if problem.is_small else slow)
        mixed = Mixed(particles, sweeps, moved / sweeps / len(particles), correlation, price)
        if mixed.correlation <= rule.wanted or sweeps >= most or rule.is_outpriced(mixed):
            return mixed
        next_look = sweeps + 1 if isinstance(kernel, LearnedKernel) else _next_look(mixed, rule.wanted)


def _price(microseconds: float, correlation: float) -> float:
    return microseconds / -math.log(np.clip(correlation, 0.2, 1 - 1e-6))


def _next_look(mixed: Mixed, wanted: float) -> int:
    """Looking costs as much as a cheap sweep, so look when the correlation should be near what is wanted."""
    expected = mixed.sweeps * math.log(wanted) / math.log(min(mixed.correlation, 1 - 1e-6))
    return max(mixed.sweeps + 1, min(math.ceil(expected), 3 * mixed.sweeps))
