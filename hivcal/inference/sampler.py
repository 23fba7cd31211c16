"""Sequential Monte Carlo from one level to a goal: temper, equilibrate, check the evidence, and keep the draws.

Subset simulation and tempering of the likelihood are this one loop, on different levels.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from hivcal.inference import diagnostics, weights
from hivcal.inference.control import Control, Evaluator, OutOfBudgetError
from hivcal.inference.evidence.check import check_modes_and_evidence
from hivcal.inference.evidence.comparison import TOO_MANY_MODES, EvidenceCheck
from hivcal.inference.gaussian import Gaussian
from hivcal.inference.geometry.modes import MOST_MODES, Modes, find_modes
from hivcal.inference.geometry.switches import find_switches
from hivcal.inference.kernels.mixing import Adaptation, StoppingRule, mix
from hivcal.inference.particles import Level, Particles, origins
from hivcal.inference.problem import Problem
from hivcal.inference.results import StageRecord
from hivcal.inference.smc.equilibrium import Equilibration, assess
from hivcal.inference.smc.population import ParticlePopulation
from hivcal.inference.smc.precision import is_single_precision_enough, made_exact
from hivcal.inference.stages import Chains
from hivcal.inference.weights import Estimate
from hivcal.inputs.study.settings import PopulationSettings

STAGES_AT_THE_GOAL = 6  # about how many, for estimates of the time left
MOST_RENEWALS = 3
NEARLY_ALL = 0.9  # of the first draws. If so many are accepted, they have too few copies to need moving
NEAR_ENOUGH = 0.05  # a tolerance from which the next level is likely to be the goal


@dataclass(frozen=True)
class Goal:
    level: Level
    size: int  # draws
    must_equilibrate: bool = True  # draws that only start another sampler needn't


@dataclass(frozen=True)
class SamplerState:
    """All that a checkpoint holds. Where the loop is up to follows from it."""

    goal: Goal
    population: ParticlePopulation
    adaptation: Adaptation | None = None
    equilibration: Equilibration = field(default_factory=Equilibration)
    check: EvidenceCheck | None = None
    kept: tuple[Particles, ...] = ()
    renewals: int = 0  # of what was kept
    history: tuple[StageRecord, ...] = ()
    has_stalled: bool = False

    @property
    def is_at_goal(self) -> bool:
        return self.population.level == self.goal.level

    @property
    def needs_check(self) -> bool:
        return self.goal.must_equilibrate and not (self.check and self.check.is_final)

    @property
    def is_done(self) -> bool:
        return self.has_stalled or sum(map(len, self.kept)) >= self.goal.size

    @property
    def log_evidence(self) -> Estimate:
        return self.check.best.log_evidence if self.check else self.population.log_mass

    @property
    def optima(self) -> tuple[Gaussian, ...]:
        return self.check.search.optima if self.check else ()

    @property
    def status(self) -> str:
        level = self.population.level
        where = f"power {level.power:.3g}" if self.goal.level.power else f"miss {level.tolerance:.3g}"
        if self.is_at_goal and self.needs_check:
            where += ", checking the evidence" if self.equilibration.is_over else ", equilibrating"
        return f"stage {len(self.history) + 1}, {where}"

    @property
    def stages_left(self) -> float | None:
        """A guess, if the levels keep to their latest ratio."""
        at_the_goal = STAGES_AT_THE_GOAL if self.needs_check else 1
        if self.is_at_goal:
            return max(at_the_goal - self.equilibration.stages, 1)
        if len(self.history) < 2:
            return None
        name, end = ("power", 1.0) if self.goal.level.power else ("tolerance", NEAR_ENOUGH)
        earlier, latest = (math.log(float(stage[name])) for stage in self.history[-2:])
        return at_the_goal + max((math.log(end) - latest) / (latest - earlier), 0) if latest != earlier else None

    def draws(self) -> tuple[Particles, np.ndarray]:
        """The draws and their replicates, dealt out so that any first rows draw on all the replicates alike."""
        rounds, replicate = self.kept or [self.population.particles], self.population.replicate
        place_in_replicate = np.arange(len(replicate)) - np.searchsorted(replicate, replicate)
        order = np.argsort(place_in_replicate, kind="stable")
        return Particles.join([particles[order] for particles in rounds]), np.tile(replicate[order], len(rounds))

    def faults(self, remedy: str) -> list[str]:
        """Why a sampler that finished can't be trusted, apart from any disagreement of its replicates."""
        if self.check and (fault := self.check.fault_of_search()):
            return [fault]
        if slow := self.equilibration.slow_quantity:
            fault = f"The particles weren't in equilibrium when the sampler stopped: {slow} moves too slowly. {remedy}"
        else:
            fault = self.check.fault_of_estimates(remedy) if self.check else ""
        if fault and self.check and len(self.check.modes) == MOST_MODES:
            return [TOO_MANY_MODES]
        return [fault] if fault else []


# The next level and each particle's log weight for it, or None if there is no way on.
Schedule = Callable[[SamplerState], tuple[Level, np.ndarray] | None]


@dataclass(frozen=True)
class PopulationSampler:
    name: str
    schedule: Schedule
    settings: PopulationSettings
    judged: Callable[[Particles], Mapping[str, np.ndarray]]  # the quantities on which the replicates must agree

    def run(self, problem: Problem, start: SamplerState, control: Control) -> SamplerState:
        """If a budget stops it, the state is that after the last whole stage."""
        chain = Chains(problem, control, self.name, [start])
        (state,) = chain.states
        with suppress(OutOfBudgetError):
            while not (state.is_at_goal or state.has_stalled):
                state = chain.take(self.temper)
            while state.is_at_goal and state.needs_check:
                while not state.equilibration.is_over:
                    state = chain.take(self.equilibrate)
                state = chain.take(self.check_evidence)
            while not state.is_done or self._is_worth_renewing(state):
                state = chain.take(self.keep)
        return state

    def temper(self, state: SamplerState, evaluator: Evaluator, rng: np.random.Generator) -> SamplerState:
        """Reweight and resample for the next level, and move there unless it is the goal."""
        if not state.adaptation:
            state = replace(state, adaptation=Adaptation(find_switches(evaluator, state.population.particles, rng)))
        step = self.schedule(state) if len(state.history) < self.settings.max_stages else None
        if step is None:
            return replace(state, has_stalled=True)
        level, log_weights = step
        state = replace(state, population=state.population.resampled(level, log_weights, rng))
        if not state.is_at_goal:
            return self._moved(state, evaluator, rng)[0]
        if not (state.needs_check or state.history) and np.isfinite(log_weights).mean() >= NEARLY_ALL:
            return replace(state, kept=(state.population.particles,))
        return state

    def equilibrate(self, state: SamplerState, evaluator: Evaluator, rng: np.random.Generator) -> SamplerState:
        if not state.equilibration.stages:
            state = replace(state, population=replace(state.population, anchor=state.population.particles))
        state, modes = self._moved(state, evaluator, rng)
        stages = state.equilibration.stages + 1
        population, equilibration = assess(
            evaluator.problem, state.population, modes, stages, self.settings.final_stages
        )
        if equilibration.is_over:
            population = made_exact(population, evaluator, rng)
        return replace(state, population=population, equilibration=equilibration)

    def check_evidence(self, state: SamplerState, evaluator: Evaluator, rng: np.random.Generator) -> SamplerState:
        """Unless the check is final, the population must equilibrate again, with its modes' shares corrected."""
        assert state.adaptation
        check, population, adaptation = check_modes_and_evidence(
            evaluator, state.population, state.adaptation, state.check, self.settings, rng
        )
        # More rounds don't help particles that move too slowly, unless that was for want of a mode that is now known.
        if state.equilibration.slow_quantity and len(check.search.optima) == len(state.optima):
            check = replace(check, is_final=True)
        # Particles that were divided afresh among the modes have copies, so they move before any are kept.
        kept = (population.particles,) if check.is_final and population is state.population else ()
        equilibration = state.equilibration if check.is_final else Equilibration()
        return replace(
            state, population=population, adaptation=adaptation, equilibration=equilibration, check=check, kept=kept
        )

    def keep(self, state: SamplerState, evaluator: Evaluator, rng: np.random.Generator) -> SamplerState:
        """Add a round of draws. Earlier rounds go if they were found wanting, or a replicate has been lost since."""
        if state.is_done:
            state = replace(state, kept=(), renewals=state.renewals + 1)
        state, _ = self._moved(state, evaluator, rng)
        population = made_exact(state.population, evaluator, rng)
        alike = [kept for kept in state.kept if len(kept) == len(population.particles)]
        return replace(state, population=population, kept=(*alike, population.particles))

    def diagnose(self, draws: Particles, replicate: np.ndarray) -> list[diagnostics.Diagnosis]:
        return diagnostics.diagnose(self.judged(draws), replicate, origins(draws.z))

    def _is_worth_renewing(self, state: SamplerState) -> bool:
        """An effective size is a noisy estimate, and one that falls just short needs only a few more moves."""
        if not state.check or state.faults("") or state.renewals == MOST_RENEWALS:
            return False
        draws, replicate = state.draws()
        return bool(diagnostics.faults_of(self.diagnose(draws, replicate), len(draws), state.goal.size, ""))

    def _moved(self, state: SamplerState, evaluator: Evaluator, rng: np.random.Generator) -> tuple[SamplerState, Modes]:
        assert state.adaptation
        population = state.population
        modes = find_modes(population.particles.z, state.adaptation.switches, state.optima)
        if self.settings.precision == "single" and is_single_precision_enough(population, evaluator, rng):
            evaluator, population = evaluator.in_single_precision, replace(population, is_single_precision=True)
        else:
            population = made_exact(population, evaluator, rng)
        rule = StoppingRule(self.settings, is_final=state.is_at_goal and state.goal.must_equilibrate)
        mixed, adaptation = mix(evaluator, population.ensemble(modes), state.adaptation, rule, rng)
        record: StageRecord = {
            "tolerance": population.level.tolerance,
            "power": population.level.power,
            "log_mass": weights.log_mean(population.log_masses),
            "sweeps": mixed.sweeps,
            "move_acceptance": mixed.acceptance,
            "correlation": mixed.correlation,
            "simulations": evaluator.budget.spent,
            "moves": adaptation.latest,
            "modes": len(modes),
        }
        population = replace(population, particles=mixed.particles)
        return replace(state, population=population, adaptation=adaptation, history=(*state.history, record)), modes
