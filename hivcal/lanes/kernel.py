"""Marks the functions that may be compiled. A kernel stays an ordinary Python function."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: set[Callable[..., Any]] = set()


def kernel(function: Function) -> Function:
    """Allow compiled code to call `function`."""
    KERNELS.add(function)
    return function


def compile_once() -> None:
    """Keep the calling kernel from being inlined, so that all its callers get the same last bit."""


def keep_loops() -> None:
    """Compile the calling kernel once, and unroll only its short loops. A large model's code then fits in the cache."""


class Constants:
    """Kernels, layouts and whole numbers that compiled code sees as fixed attributes."""

    def __init__(self, **members: Any) -> None:
        self.__dict__.update(members)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)
