"""Lets many of SciPy's searches share each round of simulations.

A search asks for a few splits at a time, which is too few to fill the workers. SciPy's optimisers can't be paused, so
each runs in a thread that waits for its answer. Only one thread runs at a time, and so the order is always the same.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from queue import SimpleQueue
from threading import Thread
from typing import Any, Generic, TypeVar

import numpy as np

# From spending by row and programme, and each row's set, to that set's outcome under that spending.
Outcome = Callable[[np.ndarray, np.ndarray], np.ndarray]
Found = TypeVar("Found")


def under_each(outcome: Outcome, splits: Sequence[np.ndarray] | np.ndarray, sets: np.ndarray) -> np.ndarray:
    """Outcomes by split and set."""
    values = outcome(np.repeat(splits, len(sets), axis=0), np.tile(sets, len(splits)))
    return values.reshape(len(splits), len(sets), *values.shape[1:])


def in_lockstep(outcome: Outcome, searches: Sequence[Callable[[Outcome], Found]]) -> list[Found]:
    """What each search finds, just as if it had been given `outcome` for itself."""
    running = [_Paused(search) for search in searches]
    try:
        for one in running:
            one.begin()
        while asking := [(one, one.request) for one in running if one.request]:
            spending, sets = zip(*(request for _, request in asking), strict=True)
            values = outcome(np.concatenate(spending), np.concatenate(sets))
            for (one, _), answer in zip(asking, np.split(values, np.cumsum([*map(len, sets)])[:-1]), strict=True):
                one.resume(answer)
    finally:
        for one in running:
            one.abandon()
    return [one.found for one in running]


class _AbandonedError(Exception):
    """Ends a search whose answer will never come."""


class _Paused(Generic[Found]):
    found: Found

    def __init__(self, search: Callable[[Outcome], Found]) -> None:
        self.request: tuple[np.ndarray, np.ndarray] | None = None
        self._search = search
        self._answers: SimpleQueue[np.ndarray | None] = SimpleQueue()
        self._messages: SimpleQueue[Any] = SimpleQueue()  # a request, an error, or None at the end

    def begin(self) -> None:
        Thread(target=self._run, daemon=True).start()
        self._wait()

    def resume(self, answer: np.ndarray) -> None:
        self._answers.put(answer)
        self._wait()

    def abandon(self) -> None:
        self._answers.put(None)

    def _wait(self) -> None:
        message = self._messages.get()
        if isinstance(message, Exception):
            raise message
        self.request = message

    def _run(self) -> None:
        try:
            self.found = self._search(self._ask)
            self._messages.put(None)
        except Exception as error:
            self._messages.put(error)

    def _ask(self, spending: np.ndarray, sets: np.ndarray) -> np.ndarray:
        self._messages.put((spending, sets))
        answer = self._answers.get()
        if answer is None:
            raise _AbandonedError
        return answer
