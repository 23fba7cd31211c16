"""A pool of workers, with one ordered `map`."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from hivcal.execution.cores import available_cores

SWITCH_SECONDS = 2e-4  # a thread back from a kernel waits this long for the GIL; Python's usual is 5 ms
QUEUED_FOR_EACH_WORKER = 3  # enough to keep it busy, and few enough that memory doesn't grow with the work


@dataclass(frozen=True)
class Workers:
    count: int
    submit: Callable[..., Any]  # (function, item), giving a future
    fetch: Callable[[Any], Any] = lambda future: future.result()

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        pending: deque[Any] = deque()
        try:
            for item in items:
                pending.append(self.submit(function, item))
                if len(pending) >= QUEUED_FOR_EACH_WORKER * self.count:
                    yield self.fetch(pending.popleft())
            while pending:
                yield self.fetch(pending.popleft())
        finally:
            for future in pending:
                future.cancel()


@contextmanager
def start_workers(count: int | None, scheduler: str | None = None) -> Iterator[Workers]:
    # BLAS is held to one thread: its own would compete with ours, and its last bits depend on their number.
    with threadpool_limits(1):
        if scheduler:
            from hivcal.execution.cluster import connect

            with connect(scheduler) as cluster:
                yield Workers(count or cluster.threads, cluster.submit, cluster.fetch)
            return
        count = count or available_cores()
        pool = ThreadPoolExecutor(count, "hivcal")
        usual_interval = sys.getswitchinterval()
        sys.setswitchinterval(SWITCH_SECONDS)
        try:
            yield Workers(count, pool.submit)
        finally:
            sys.setswitchinterval(usual_interval)
            pool.shutdown(wait=False, cancel_futures=True)
