"""What can be learned from the code that is declaring a model: its line, and the names of its variables."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from types import CodeType, FrameType

from hivcal.errors import HivcalError

OUR_PACKAGE = "hivcal.flows"
CALLERS_KEPT = 3  # a value that a helper returns is named by whoever called that
Site = tuple[tuple[CodeType, int], ...]  # the modeller's instruction that is running, and then its callers'


def _their_frame() -> FrameType | None:
    frame = inspect.currentframe()
    while frame and str(frame.f_globals.get("__package__")).startswith(OUR_PACKAGE):
        frame = frame.f_back
    return frame


def declaring_site() -> Site:
    frame = _their_frame()
    site: list[tuple[CodeType, int]] = []
    while frame and len(site) < CALLERS_KEPT:
        site.append((frame.f_code, frame.f_lasti))
        frame = frame.f_back
    return tuple(site)


def declaring_line() -> str:
    """Where the modeller's call is, for a mistake that comes to light later."""
    frame = _their_frame()
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}" if frame else ""


class Edits:
    """Notices a declaration that comes after the model was last built, and so isn't part of it."""

    def __init__(self) -> None:
        self._is_built, self._late_line = False, ""

    def note(self) -> None:
        if self._is_built and not self._late_line:
            self._late_line = declaring_line()

    def note_build(self) -> None:
        self._is_built, self._late_line = True, ""

    def check(self) -> None:
        if self._late_line:
            problem = "this comes after build(), so it isn't part of the model"
            raise HivcalError(problem, fix="Move it above the line that calls build().", file=self._late_line)


def fills_last_argument(function: Callable[..., object]) -> bool:
    """False if it is sure not to: it never reads that name, or only gives the name to something else."""
    code = getattr(function, "__code__", None)
    if code is None or code.co_flags & inspect.CO_VARARGS:
        return True
    name, uses = code.co_varnames[code.co_argcount - 1] if code.co_argcount else "", set()
    for instruction in dis.get_instructions(code):
        names = instruction.argval if isinstance(instruction.argval, tuple) else (instruction.argval,)
        if name in names or instruction.opname == "STORE_SUBSCR":
            uses.add(instruction.opname)
    is_read = any(use.startswith("LOAD_") and use != "LOAD_CONST" for use in uses)
    return is_read and ("STORE_FAST" not in uses or "STORE_SUBSCR" in uses)


def variable_at(site: Site) -> str:
    """The variable that the instruction's result is put in, if any."""
    for code, offset in site:
        following = _following(code).get(offset)
        if following and following.opname.startswith(("STORE_FAST", "STORE_NAME", "STORE_DEREF", "STORE_GLOBAL")):
            return following.argval[0] if isinstance(following.argval, tuple) else following.argval
        if not following or following.opname != "RETURN_VALUE":
            break
    return ""


@lru_cache(256)
def _following(code: CodeType) -> dict[int, dis.Instruction]:
    """For each offset in an instruction, the next instruction."""
    pairs = pairwise(dis.get_instructions(code))
    return {offset: after for before, after in pairs for offset in range(before.offset, after.offset)}
