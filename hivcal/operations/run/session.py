"""What the long operations share: a folder, workers, budgets and progress."""

from __future__ import annotations

import atexit
import logging
import math
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hivcal.engine.batch import compile_model
from hivcal.engine.dry_run import dry_run
from hivcal.errors import HivcalError
from hivcal.execution.progress import Progress
from hivcal.execution.workers import Workers, start_workers
from hivcal.inference.control import Control, Deadline
from hivcal.inputs import limits
from hivcal.inputs.options import NumberOrText, seconds, whole_number
from hivcal.inputs.study.loading import FilePath, Study
from hivcal.models import bundled_models
from hivcal.store.calls import Call, as_word
from hivcal.store.folder import Folder
from hivcal.store.record import is_run, read_record

DEFAULT_SEED = 1
DEFAULT_SIZE = 1000  # of a posterior, or of a subset search
log = logging.getLogger("hivcal")


@dataclass(frozen=True)
class Resources:
    """The options that change how work is done, and not its result."""

    workers: int | None
    scheduler: str | None
    progress: bool
    max_time: float
    max_simulations: float

    @classmethod
    def of(
        cls,
        workers: NumberOrText | None,
        scheduler: str | None,
        progress: bool,
        max_time: NumberOrText | None = None,
        max_simulations: NumberOrText | None = None,
    ) -> Resources:
        return cls(
            None if workers is None else whole_number("--workers", workers, 1, limits.WORKERS),
            scheduler,
            progress,
            math.inf if max_time is None else seconds("--max-time", max_time),
            math.inf if max_simulations is None else whole_number("--max-simulations", max_simulations, 1, 10**15),
        )


@dataclass(frozen=True)
class Session:
    study: Study
    workers: Workers
    control: Control
    is_shown: bool

    def compile_single_precision(self) -> None:
        """Ahead of its use, so that the clock stands still and Ctrl-C is heard."""
        began = time.time()
        compile_model(self.study.model, False, single=True)
        self.control.deadline.time += time.time() - began

    def progress(self, label: str, unit: str, total: int | None = None, done: int = 0) -> Progress:
        return Progress(self.is_shown, label, unit, total, done)

    @contextmanager
    def reporting(self, label: str) -> Iterator[None]:
        """Show what a sampler is doing."""
        with self.progress(label, "simulations") as progress:
            self.control.progress = progress.update
            yield


@contextmanager
def working(study: Study, resources: Resources, seed: int, *, builds: Iterable[bool]) -> Iterator[Session]:
    """`builds` says which forms of the model are needed: detailed or not. The clock starts once they are compiled."""
    require_targets(study)
    deadline = Deadline()
    with start_workers(resources.workers, resources.scheduler, deadline) as workers:
        is_the_users = study.model.name not in bundled_models() or "model" in study.tables
        if is_the_users and study.model.has_own_code:
            dry_run(study.model, study.priors.sets_at(np.full((1, len(study.priors.leaders)), 0.5)), study.step)
        compile_model(study.model, *builds)
        deadline.time = time.time() + resources.max_time
        control = Control(seed, workers.map, workers.count, deadline, resources.max_simulations)
        try:
            yield Session(study, workers, control, resources.progress)
        finally:
            deadline.time = 0  # after an error or Ctrl-C, this stops the chunks that are still running


@contextmanager
def opening(out: FilePath | None, *, is_shared: bool = False) -> Iterator[Folder]:
    """With no folder named, a temporary one that lasts until Python exits."""
    if out is None:
        out = tempfile.mkdtemp(prefix="hivcal-")
        atexit.register(shutil.rmtree, out, ignore_errors=True)
    with Folder.open(Path(out), is_shared=is_shared) as folder:
        yield folder


@contextmanager
def reopening(run: FilePath) -> Iterator[Folder]:
    read_record(Path(run))
    with Folder.open(Path(run)) as folder:
        yield folder


def require_targets(study: Study) -> None:
    if study.empty_tables:
        fix = (
            "Fill it with hivcal import --into, from a Spectrum file or the UN's and UNAIDS's tables, or type rows in."
        )
        raise HivcalError("has no rows yet", fix=fix, file=study.tables[study.empty_tables[0]].path)
    if not study.targets.rows:
        fix = "Add some with hivcal import --into, or type them in."
        raise HivcalError("has no targets yet", fix=fix, file=study.tables["targets"].path)


def names_a_run(source: FilePath | Study) -> bool:
    return not isinstance(source, Study) and is_run(Path(source))


def seed_of(given: NumberOrText) -> int:
    return whole_number("--seed", given, 0, 2**53 - 1)


def size_of(given: NumberOrText) -> int:
    return whole_number("--size", given, 1, limits.SIZE)


def call_of(name: str, source: FilePath | Study, **options: object) -> Call:
    """Of a command that takes a study. A list, such as of years, is one word."""
    if isinstance(source, Study):
        source = source.name if source.is_bundled or source.path is None else source.path
    words = {name: as_word(value) if isinstance(value, list) else value for name, value in options.items()}
    return Call.of(name, source, **words)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)
