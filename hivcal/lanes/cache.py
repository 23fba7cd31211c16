"""Keeps machine code between runs, under a hash of everything that went into it."""

import hashlib
import inspect
import os
import re
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from enum import EnumType
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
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
    if type(thing).__module__.startswith("numba."):
        thing = getattr(thing, "py_func", thing)
    if inspect.isfunction(thing):
        yield f"{thing.__module__}.{thing.__qualname__}"
        if _may_be_compiled(thing) and thing not in seen:
            seen.add(thing)
            yield from _describe((thing.__code__, thing.__defaults__, _reached_by(thing)), seen)
    elif isinstance(thing, EnumType):
        yield repr(list(thing))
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


def _may_be_compiled(function: FunctionType) -> bool:
    """Kernels, and a user's own Numba functions. Our other functions and the libraries' have versions of their own."""
    return function in KERNELS or str(function.__module__).split(".")[0] not in ("hivcal", "numba", "numpy")


def _reached_by(function: FunctionType) -> list[Any]:
    """The values of the names that a function uses, through modules to any depth, as in `package.module.RATE`."""
    names = sorted(_names(function.__code__))
    reached = [function.__globals__[name] for name in names if name in function.__globals__]
    reached += [cell.cell_contents for cell in function.__closure__ or ()]
    opened = set()
    for item in reached:  # the list grows as modules are opened
        if isinstance(item, ModuleType) and item not in opened:
            opened.add(item)
            reached += [vars(item)[name] for name in names if name in vars(item)]
    return reached


def reached_functions(*things: Any) -> list[FunctionType]:
    """Every kernel that these kernels or constants reach."""
    seen: set[Any] = set()
    list(_describe(things, seen))
    return sorted(seen, key=lambda function: (function.__code__.co_filename, function.__code__.co_firstlineno))


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def cache_folder() -> Path | None:
    """None if the user has no home, as in some containers."""
    if chosen := os.environ.get("HIVCAL_CACHE"):
        return Path(chosen)
    try:
        folder = platformdirs.user_cache_path("hivcal")
    except (KeyError, RuntimeError):
        return None
    return folder if folder.is_absolute() else None


def cached(key: str, make: Callable[[], bytes]) -> bytes:
    """The stored code for `key`, or else new code."""
    code = read_cached(key)
    if code is None:
        write_cached(key, code := make())
    return code


def read_cached(key: str) -> bytes | None:
    """None if it is missing or damaged."""
    if folder := cache_folder():
        with suppress(OSError):
            stored = (folder / f"{key}.o").read_bytes()
            if hashlib.sha256(stored[DIGEST_BYTES:]).digest() == stored[:DIGEST_BYTES]:
                return stored[DIGEST_BYTES:]
    return None


def write_cached(key: str, content: bytes) -> None:
    """An unwritable cache only costs time."""
    if folder := cache_folder():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            with tempfile.NamedTemporaryFile(dir=folder, suffix=".tmp", delete=False) as file:
                file.write(hashlib.sha256(content).digest() + content)
            Path(file.name).replace(folder / f"{key}.o")
