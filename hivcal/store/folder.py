"""A run folder that is being written. It lists the files that hivcal wrote, and touches no others."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pandas as pd

from hivcal.errors import HivcalError
from hivcal.store import disk, tables
from hivcal.store.record import RECORD, Record, as_json, is_run, read_record

PRIVATE = ".hivcal"  # locks and checkpoints
LOCK, RECORD_LOCK = f"{PRIVATE}/lock", f"{PRIVATE}/record-lock"
CHECKPOINTS = f"{PRIVATE}/*.npz"
PIECES = "samples/part-" + "[0-9]" * 6 + ".parquet"


class Folder:
    def __init__(self, path: Path, is_shared: bool = False) -> None:
        self.path, self.is_shared = path, is_shared
        self.record: Record = read_record(path) if is_run(path) else {}

    @classmethod
    @contextmanager
    def open(cls, path: Path, *, is_shared: bool = False) -> Iterator[Folder]:
        """Hold the folder alone, or if `is_shared` with other shards."""
        if is_run(path):
            read_record(path)  # refuses a folder from a newer hivcal before anything is put in it
        with disk.locked(path / LOCK, is_shared=is_shared):
            folder = cls(path, is_shared)
            if not is_shared:
                folder._unlink(file for depth in ("", "*/", "*/*/") for file in path.glob(depth + disk.TEMPORARY))
            yield folder

    @contextmanager
    def editing(self) -> Iterator[None]:
        """Shards take turns to read and change the record."""
        with ExitStack() as stack:
            if self.is_shared:
                stack.enter_context(disk.locked(self.path / RECORD_LOCK, patience=600))
                self.record = read_record(self.path) if is_run(self.path) else {}
            yield

    def save(self, **changes: object) -> None:
        self.record |= changes
        disk.write_bytes(self.path / RECORD, (as_json(self.record) + "\n").encode())

    def refuse_clashes(self, names: Iterable[str]) -> None:
        ours = set(self.record.get("files", []))
        for name in names:
            if (name not in ours and os.path.lexists(self.path / name)) or not self._is_inside(self.path / name):
                fix = "Move it, or use another folder."
                raise HivcalError("is in the way, and hivcal didn't write it", fix=fix, file=self.path / name)

    def claim(self, *names: str) -> None:
        """A file is listed before it is written, so that a kill in between leaves no stranger."""
        self.refuse_clashes(names)
        if not set(names) <= set(self.record["files"]):
            self.save(files=sorted({*self.record["files"], *names}))

    def write(self, contents: Mapping[str, bytes | pd.DataFrame]) -> None:
        self.claim(*contents)
        for name, content in contents.items():
            if isinstance(content, pd.DataFrame):
                content = tables.as_csv(content) if name.endswith(".csv") else tables.as_parquet(content)
            disk.write_bytes(self.path / name, content)

    def remove(self, is_doomed: Callable[[str], bool]) -> None:
        doomed = [name for name in self.record.get("files", []) if is_doomed(name)]
        self._unlink(self.path / name for name in doomed)
        if doomed:
            self.save(files=sorted(set(self.record["files"]) - set(doomed)))

    def remove_matching(self, pattern: str) -> None:
        self._unlink(self.path.glob(pattern))

    def _unlink(self, paths: Iterable[Path]) -> None:
        for path in list(paths):
            if self._is_inside(path) and not path.is_dir():  # the list may have come from someone else
                with disk.explaining(path):
                    path.unlink(missing_ok=True)
                with suppress(OSError):
                    path.parent.rmdir()

    def _is_inside(self, path: Path) -> bool:
        return path.parent.resolve().is_relative_to(self.path.resolve())
