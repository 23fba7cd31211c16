"""Times commands in processes of their own."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hivcal.execution.cores import available_cores
from hivcal.lanes.cpu import best_width, host

ROUNDS = 3  # rivals take turns, as a shared machine's speed drifts
ANY_RESULT = (0, 3)
LAUNCH = Path(__file__).with_name("launch.py")


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float


def machine() -> str:
    return f"{host().name}, {available_cores()} cores, {best_width()} lanes"


def by_vector_width(avx2: float, avx512: float) -> float:
    return avx512 if best_width() == 8 else avx2


@contextmanager
def pinned(cores: int) -> Iterator[None]:
    """Keep this thread, and any process that it starts, to so many cores."""
    usual = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(usual)[-cores:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, usual)


def command(*arguments: object, cores: int = 2, allowed: tuple[int, ...] = (0,), **environment: str) -> Cost:
    """One whole hivcal command, pinned to so many cores."""
    line = [sys.executable, "-I", LAUNCH, sys.executable, "-m", "hivcal", *map(str, arguments)]
    with pinned(cores):
        status, *cost = subprocess.check_output(line, env=os.environ | environment, text=True).split()
    if int(status) not in allowed:
        raise SystemExit(f"hivcal {' '.join(map(str, arguments))} exited with {status}")
    return Cost(*map(float, cost))


def once(out: Path, *arguments: object, **options: Any) -> Cost:
    """A long command whose run several benchmarks share."""
    note = out.with_suffix(".json")
    if not note.exists():
        note.write_text(json.dumps(asdict(command(*arguments, "--out", out, "--force", **options))))
    return Cost(**json.loads(note.read_text()))


def warm_up(study: str) -> None:
    """Fill the cache of compiled code."""
    from hivcal import load_study
    from hivcal.engine.batch import compile_model
    from hivcal.inference.search.hypercube import LIBRARY

    compile_model(model := load_study(study).model, False, True)
    compile_model(model, False, single=True)
    LIBRARY.load()


def report_ratio(what: str, ratios: np.ndarray, least: float | None = None, most: float | None = None) -> None:
    by_round = ", ".join(f"{ratio:.2f}" for ratio in ratios)
    report(f"{what} (by round: {by_round})", np.median(ratios), "times", least, most)


def report(what: str, value: float, unit: str = "", least: float | None = None, most: float | None = None) -> None:
    goal = ""
    if least is not None:
        goal = f"goal: at least {least:g}, {'met' if value >= least else 'MISSED'}"
    if most is not None:
        goal = f"goal: at most {most:g}, {'met' if value <= most else 'MISSED'}"
    shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    print(f"  {what:58} {shown:>9} {unit:10} {goal}".rstrip(), flush=True)
