"""Takes a sampler's state through its stages. Each has its own random stream, and is kept whole or not at all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, Protocol, TypeVar

import numpy as np

from hivcal.inference.control import Budget, Control, Evaluator, OutOfBudgetError
from hivcal.inference.forecast import Forecast
from hivcal.inference.problem import Problem


class Staged(Protocol):
    @property
    def is_done(self) -> bool: ...

    @property
    def status(self) -> str: ...

    @property
    def stages_left(self) -> float | None: ...


State = TypeVar("State", bound=Staged)
Stage = Callable[[State, Evaluator, np.random.Generator], State]


@dataclass(frozen=True)
class Chain(Generic[State]):
    """A state, and the stages and simulations that it took."""

    state: State
    stages: int = 0
    spent: int = 0


class Chains(Generic[State]):
    """Independent states, each from its checkpoint if it has one.

    Each has an equal share of the simulations left, so where it stops doesn't depend on the others' speed.
    """

    def __init__(self, problem: Problem, control: Control, name: str, states: Sequence[State]) -> None:
        self._problem, self._control, self._name, self._forecast = problem, control, name, Forecast()
        self._chains = [control.checkpoints.load(f"{name}-{i}") or Chain(state) for i, state in enumerate(states)]
        self._share = (control.max_simulations - control.simulations) / len(states)
        control.simulations += sum(chain.spent for chain in self._chains)

    @property
    def states(self) -> list[State]:
        """The last good one of each."""
        return [chain.state for chain in self._chains]

    def take(self, stage: Stage[State]) -> State:
        """One stage of a lone chain, on all the workers. Raises `OutOfBudgetError` if a budget stopped it."""
        if not self._advance(stage, [0]):
            raise OutOfBudgetError(self._control.stopped_by)
        return self._chains[0].state

    def repeat(self, stage: Stage[State]) -> list[State]:
        """Side by side, until each is done or a budget stops it."""
        running = list(range(len(self._chains)))
        while running := [index for index in running if not self._chains[index].state.is_done]:
            running = self._advance(stage, running)
        return self.states

    def _advance(self, stage: Stage[State], indices: list[int]) -> list[int]:
        """Returns those that finished the stage."""
        control, is_alone, finished = self._control, len(self._chains) == 1, []
        work = [self._work(index, is_alone) for index in indices]
        results = (map if is_alone else control.map)(partial(_attempt, stage), work)
        for index, (state, spent, stopped_by) in zip(indices, results, strict=True):
            chain = self._chains[index] = Chain(
                state, self._chains[index].stages + 1, self._chains[index].spent + spent
            )
            control.simulations += spent
            control.stopped_by = stopped_by or control.stopped_by
            self._report(state, 0 if is_alone else spent)
            if not stopped_by:
                control.checkpoints.save(f"{self._name}-{index}", chain)
                finished.append(index)
        return finished

    def _work(self, index: int, is_alone: bool) -> tuple[State, Evaluator, np.random.Generator]:
        control, chain = self._control, self._chains[index]
        evaluator = Evaluator(self._problem, Budget(control.deadline, self._share - chain.spent))
        if is_alone:
            evaluator.budget.on_spend = partial(control.progress, self._status(chain.state))
            evaluator = replace(evaluator, map=control.map, workers=control.workers)
        return chain.state, evaluator, control.stream(self._name, chain.stages, index)

    def _report(self, state: State, spent: int) -> None:
        control = self._control
        self._forecast.stage_ended(state.stages_left)
        control.progress(self._status(state), spent)
        if self._forecast.is_slow and control.on_slow:
            control.on_slow(self._status(state))
            control.on_slow = None

    def _status(self, state: State) -> str:
        return self._forecast.after(f"{self._name}: {state.status}")


def _attempt(stage: Stage[State], work: tuple[State, Evaluator, np.random.Generator]) -> tuple[State, int, str]:
    state, evaluator, _ = work
    with suppress(OutOfBudgetError):
        state = stage(*work)
    return state, evaluator.budget.spent, evaluator.budget.stopped_by
