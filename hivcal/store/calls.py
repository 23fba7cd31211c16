"""What a command was asked to do. It is kept by its parts, and put in the shell's words only to be shown."""

from __future__ import annotations

import os
import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

Value = str | bool | list[str]  # a list is an option that is repeated


@dataclass(frozen=True)
class Call:
    name: str = ""  # of the command
    source: str = ""  # a study or a run
    arguments: list[str] = field(default_factory=list)
    options: dict[str, Value] = field(default_factory=dict)  # by their names in Python

    @classmethod
    def of(cls, name: str, source: object, *arguments: object, **options: object) -> Call:
        return cls(name, as_word(source), [as_word(argument) for argument in arguments]).adding(**options)

    def adding(self, **options: object) -> Call:
        """An option that is None wasn't given."""
        given = {name: _as_value(value) for name, value in options.items() if value is not None}
        return replace(self, options=self.options | {name: value for name, value in given.items() if value != []})

    def without(self, *names: str) -> Call:
        return replace(self, options={name: value for name, value in self.options.items() if name not in names})

    def on(self, source: object) -> Call:
        return replace(self, source=as_word(source))

    def reworded(self, change: Callable[[str], str]) -> Call:
        options = {name: change(value) if isinstance(value, str) else value for name, value in self.options.items()}
        return Call(self.name, change(self.source), [change(word) for word in self.arguments], options)

    def __str__(self) -> str:
        words = ["hivcal", self.name, self.source, *self.arguments]
        for name, value in self.options.items():
            flag = flag_of(name)
            if isinstance(value, bool):
                words.append(flag if value else flag.replace("--", "--no-", 1))
            else:
                words += [word for one in ([value] if isinstance(value, str) else value) for word in (flag, one)]
        return shlex.join(words) if self.name else ""


def flag_of(option: str) -> str:
    return "-n" if option == "n" else f"--{option.replace('_', '-')}"


def as_word(value: object) -> str:
    """Several values, such as years, are joined with commas."""
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    return ",".join(map(str, value)) if isinstance(value, Iterable) and not isinstance(value, str) else str(value)


def _as_value(value: object) -> Value:
    if isinstance(value, bool):
        return value
    return [as_word(one) for one in value] if isinstance(value, list) else as_word(value)
