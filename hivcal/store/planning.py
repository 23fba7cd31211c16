"""The one rule for what is reused, resumed, repaired, replaced or refused. It reads no file.

`freshness` describes a folder's samples, fits and other results in these terms.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Stored:
    made_from: Mapping[str, str]  # a digest of each input, option and other result, by its name in messages
    code: str
    is_complete: bool = True
    damaged: tuple[str, ...] = ()  # its files that aren't as they were written
    is_protected: bool = False  # whether the user must agree before it is replaced
    has_dependants: bool = False  # whether other results would be lost if it came out differently
    takes_other_code: bool = False  # whether other code's parts are checked against its own, and so may be added


@dataclass(frozen=True, kw_only=True)
class Wanted:
    made_from: Mapping[str, str]
    code: str
    may_replace: bool = False
    must_redo: bool = False


@dataclass(frozen=True)
class Reuse:
    is_of_other_code: bool = False


@dataclass(frozen=True)
class Resume:
    pass


@dataclass(frozen=True)
class Repair:
    """Make it again, with the same outcome."""

    damaged: tuple[str, ...]


@dataclass(frozen=True)
class Replace:
    """Make it afresh, in the place of whatever is there."""

    changed: tuple[str, ...] = ()


@dataclass(frozen=True)
class Refuse:
    """Its inputs have changed. If none has, finishing or repairing it would lose the results that depend on it."""

    changed: tuple[str, ...] = ()
    damaged: tuple[str, ...] = ()


Plan = Reuse | Resume | Repair | Replace | Refuse


def plan(stored: Stored | None, wanted: Wanted) -> Plan:
    if stored is None:
        return Replace()
    may_replace = wanted.may_replace or not stored.is_protected
    if changed := differences(stored.made_from, wanted.made_from):
        return Replace(changed) if may_replace else Refuse(changed)
    if wanted.must_redo:
        return Replace()

    is_of_other_code = stored.code != wanted.code
    if stored.is_complete and not stored.damaged:
        return Replace() if is_of_other_code and not stored.is_protected else Reuse(is_of_other_code)
    would_change = is_of_other_code or not stored.is_complete
    if would_change and stored.has_dependants and not wanted.may_replace:
        return Refuse(damaged=stored.damaged)
    if is_of_other_code and (wanted.may_replace or not stored.takes_other_code):
        return Replace()
    return Repair(stored.damaged) if stored.is_complete else Resume()


def differences(before: Mapping[str, str], now: Mapping[str, str]) -> tuple[str, ...]:
    return tuple(name for name in {**now, **before} if before.get(name) != now.get(name))
