"""Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import codecs
import io
import logging
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from hivcal.operations.caveats import Caveats

CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
NEAREST = {"\u2013": "-", "\u2014": "-", "\u2212": "-", "±": "+/-", "≤": "<=", "≥": ">=", "…": "...", "\u00d7": "x"}


def printable(text: str) -> str:
    """Users' text mustn't be able to drive the terminal."""
    return CONTROL_CHARACTERS.sub("\ufffd", text)


def complain(message: str) -> None:
    with suppress(OSError):  # there is nowhere left to say so, and the work needn't stop for it
        click.echo(printable(message), err=True)


def allow_any_encoding() -> None:
    """A character that the terminal lacks becomes its nearest in ASCII, or a question mark."""

    def nearest(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        return "".join(NEAREST.get(character, "?") for character in error.object[error.start : error.end]), error.end

    codecs.register_error("hivcal", nearest)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="hivcal")


class WarningHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain(f"Warning: {record.getMessage()}")


def show(as_json: bool, quiet: bool, data: Callable[[], Any], text: Callable[[], str]) -> None:
    """`--json` prints even with `--quiet`, and always in UTF-8."""
    if as_json:
        from hivcal.store.record import as_json as to_json

        document = to_json(data())
        click.echo(document.encode() if hasattr(sys.stdout, "buffer") else document)
    elif not quiet:
        click.echo(printable(text()))


def show_with(
    caveats: Sequence[Caveats], as_json: bool, quiet: bool, data: Callable[[], dict[str, Any]], text: Callable[[], str]
) -> None:
    """For what is worked out from a run. The caveats come last, to stay on the screen. The JSON has the first."""
    from hivcal.report.terminal.layout import as_notes

    notes = list(dict.fromkeys(note for each in caveats for note in each.notes))
    show(as_json, quiet, lambda: data() | {"caveats": caveats[0].info}, lambda: text() + as_notes(notes))
    if (as_json or quiet) and any(each.brief for each in caveats):
        complain(f"Warning: {' '.join(notes)}")
