"""Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable
from typing import Any

import click

CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: str) -> str:
    """Users' text mustn't be able to drive the terminal."""
    return CONTROL_CHARACTERS.sub("\ufffd", text)


def complain(message: str) -> None:
    click.echo(printable(message), err=True)


class WarningHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain(f"Warning: {record.getMessage()}")


def show(as_json: bool, quiet: bool, data: Callable[[], Any], text: Callable[[], str]) -> None:
    """`--json` prints even with `--quiet`."""
    if as_json:
        from hivcal.store.record import as_json as to_json

        click.echo(to_json(data()))
    elif not quiet:
        click.echo(printable(text()))
