"""A sampler's state between stages, or a solved past, as arrays and JSON. Unlike a pickle, it can't run code."""

from __future__ import annotations

import hashlib
import io
import json
import math
import sys
import time
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hivcal.inference.control import Checkpoints
from hivcal.store import disk
from hivcal.store.layout import CHECKPOINTS

LEAST_SECONDS_APART = 1.0  # quicker stages aren't all worth storing
DIGEST_BYTES = 32
STATE_MODULES = ("hivcal.inference.", "hivcal.inputs.study.settings")


class StoredCheckpoints(Checkpoints):
    """`key` names the work. A checkpoint that is damaged, or is from other work, is ignored."""

    def __init__(self, folder: Path, key: str) -> None:
        self._folder, self._key = folder, key
        self._saved_at: dict[str, float] = {}

    def load(self, name: str) -> Any:
        try:
            stored = self._path(name).read_bytes()
        except OSError:
            return None
        stored, digest, seal = stored[:-DIGEST_BYTES], stored[-DIGEST_BYTES:], self._new_seal()
        seal.update(stored)
        if digest != seal.digest():
            return None
        with np.load(io.BytesIO(stored), allow_pickle=False) as arrays:
            return _decode(json.loads(arrays["tree"].tobytes()), arrays)

    def save(self, name: str, progress: Any) -> None:
        if progress.state.is_done or time.monotonic() >= self._saved_at.get(name, -math.inf) + LEAST_SECONDS_APART:
            self._write(name, progress)
            self._saved_at[name] = time.monotonic()

    def replace(self, name: str, thing: Any) -> None:
        """Store it now, and drop any of that name from other work."""
        self._write(name, thing)
        self.discard(name, but=self._path(name))

    def discard(self, name: str, but: Path | None = None) -> None:
        for path in self._folder.glob(CHECKPOINTS.replace("*", f"{name}-*")):
            if path != but:
                path.unlink(missing_ok=True)

    def _write(self, name: str, thing: Any) -> None:
        arrays: dict[str, Any] = {}
        tree = json.dumps(_encode(thing, arrays)).encode()
        with disk.atomically(self._path(name)) as temporary, temporary.open("w+b") as file:
            np.savez(file, tree=np.frombuffer(tree, np.uint8), **arrays)  # not in memory, as it may be large
            file.seek(0)
            file.write(hashlib.file_digest(file, self._new_seal).digest())

    def _path(self, name: str) -> Path:
        return self._folder / CHECKPOINTS.replace("*", f"{name}-{self._key[:8]}")

    def _new_seal(self) -> Any:
        return hashlib.sha256(self._key.encode())


def _encode(thing: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(thing, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = thing
        return {"array": name}
    if is_dataclass(thing):
        members = {member.name: _encode(getattr(thing, member.name), arrays) for member in fields(thing)}
        return {"module": type(thing).__module__, "class": type(thing).__name__, "members": members}
    if isinstance(thing, dict):
        return {"members": {key: _encode(value, arrays) for key, value in thing.items()}}
    if isinstance(thing, tuple):
        return [_encode(item, arrays) for item in thing]
    return thing.item() if isinstance(thing, np.generic) else thing


def _decode(tree: Any, arrays: Any) -> Any:
    if isinstance(tree, list):
        return tuple(_decode(item, arrays) for item in tree)
    if not isinstance(tree, dict):
        return tree
    if "array" in tree:
        return arrays[tree["array"]]
    members = {key: _decode(value, arrays) for key, value in tree["members"].items()}
    if "class" not in tree:
        return members
    kind = getattr(sys.modules[tree["module"]], tree["class"]) if tree["module"].startswith(STATE_MODULES) else None
    if not (isinstance(kind, type) and is_dataclass(kind)):
        raise ValueError(f"a checkpoint can't hold a {tree['class']}")
    return kind(**members)
