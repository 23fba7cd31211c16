"""Keeps machine code between runs, under a hash of everything that went into it."""

import hashlib
import inspect
import os
import re
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import platformdirs

from hivcal.lanes.kernel import KERNELS, Constants

DIGEST_BYTES = 32


def fingerprint(*things: Any) -> str:
    """A hash of kernels, and of every kernel and constant that they reach, in whatever file."""
    digest = hashlib.sha256()
    for description in _describe(things, set()):
        digest.update(description.encode() + b"\0")
    return digest.hexdigest()


def _describe(thing: Any, seen: set[Any]) -> Iterable[str]:
    if inspect.isfunction(thing):
        yield f"{thing.__module__}.{thing.__qualname__}"
        if thing in KERNELS and thing not in seen:
            seen.add(thing)
            names = sorted(_names(thing.__code__))
            used = [thing.__globals__[name] for name in names if name in thing.__globals__]
            modules = [item for item in used if isinstance(item, ModuleType)]
            used += [vars(module)[name] for module in modules for name in names if name in vars(module)]
            closure = [cell.cell_contents for cell in thing.__closure__ or ()]
            yield from _describe((thing.__code__, thing.__defaults__, used, closure), seen)
    elif isinstance(thing, CodeType):
        yield from _describe((thing.co_code, thing.co_names, thing.co_varnames, thing.co_consts), seen)
    elif isinstance(thing, Constants):
        yield from _describe(list(vars(thing).items()), seen)
    elif isinstance(thing, tuple | list):
        yield f"{len(thing)} items"
        for item in thing:
            yield from _describe(item, seen)
    elif isinstance(thing, np.ndarray):
        yield f"{thing.dtype} {thing.tolist()}"
    elif isinstance(thing, ModuleType):
        yield thing.__name__
    else:
        yield re.sub(" at 0x[0-9a-f]+>", ">", repr(thing))  # an address differs from run to run


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def cache_folder() -> Path:
    return Path(os.environ.get("HIVCAL_CACHE") or platformdirs.user_cache_path("hivcal"))


def cached(key: str, make: Callable[[], bytes]) -> bytes:
    """The stored code for `key`, or new code if it is missing or damaged. An unwritable cache only costs time."""
    path = cache_folder() / f"{key}.o"
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[DIGEST_BYTES:]).digest() == stored[:DIGEST_BYTES]:
            return stored[DIGEST_BYTES:]
    code = make()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".tmp", delete=False) as file:
            file.write(hashlib.sha256(code).digest() + code)
        Path(file.name).replace(path)
    return code
