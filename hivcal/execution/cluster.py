"""Workers on a Dask cluster. They are sent the study, not compiled code, and need no shared disk."""

from __future__ import annotations

import logging
import pickle
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

from hivcal.errors import ClusterError, HivcalError
from hivcal.execution.memory import keep_freed_memory
from hivcal.version import __version__, code_digest

CONNECT_SECONDS = 5
FIRST_WORKER_SECONDS = 600  # a batch queue may take a while to start them
SAME_VERSION = "Install the same hivcal on the scheduler and every worker."


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self.threads = sum(client.nthreads().values())

    def submit(self, function: Callable[[Any], Any], item: Any) -> Any:
        return self._client.submit(_call, _release(), pickle.dumps((function, item)), pure=False)

    def fetch(self, future: Any) -> Any:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        try:
            return pickle.loads(future.result())
        except (KilledWorker, FutureCancelledError, OSError) as error:
            problem = f"the cluster at {self._address} lost a piece of work ({type(error).__name__})"
            raise ClusterError(problem, fix="Check its logs, and run the same command to resume.") from None


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    try:
        import distributed
    except ImportError:
        raise HivcalError("--scheduler needs Dask", fix="Install it with: pip install 'dask[distributed]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TimeoutError):
        fix = "Check that it is running, and give its address as tcp://HOST:PORT."
        raise HivcalError(f"no Dask scheduler answers at {address}", fix=fix) from None
    try:
        _check_workers(client, address)
        yield Cluster(client, address)
    finally:
        client.close(timeout=1)


def _check_workers(client: Any, address: str) -> None:
    if not client.nthreads():
        logging.getLogger("hivcal").warning("Waiting for a worker to join %s.", address)
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise ClusterError(f"no worker joined {address}", fix="Start one with: dask worker ADDRESS") from None
    try:
        releases = client.run(_release, on_error="return")
    except Exception as error:  # Dask passes on whatever an import raised over there
        raise HivcalError(f"the cluster can't run hivcal ({error})", fix=SAME_VERSION) from None
    for worker, release in releases.items():
        if release != _release():
            raise HivcalError(f"the worker {worker} has hivcal {release}, and this is {_release()}", fix=SAME_VERSION)


def _release() -> str:
    return f"{__version__} (code {code_digest()[:8]})"


def _call(release: str, work: bytes) -> bytes:
    """Runs on a worker, which may have joined since they were checked."""
    if release != _release():
        raise HivcalError(f"a worker has hivcal {_release()}, and this is {release}", fix=SAME_VERSION)
    _limit_blas()
    keep_freed_memory()
    function, item = pickle.loads(work)
    return pickle.dumps(function(item))


@cache
def _limit_blas() -> None:
    import scipy.linalg  # noqa: F401 (it has its own BLAS, which must be loaded to be limited)

    threadpool_limits(1)
