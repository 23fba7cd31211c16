"""Tables and lists as plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence

import pandas as pd

WIDTH = 110


def as_columns(table: pd.DataFrame) -> str:
    lines = [list(table.columns), *table.astype(str).to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def as_notes(notes: Sequence[str]) -> str:
    """To go after other text."""
    return "".join(f"\n\n{textwrap.fill(note, WIDTH, break_on_hyphens=False)}" for note in notes)


def as_list(entries: Mapping[str, str]) -> str:
    width = max(map(len, entries))
    return "\n".join(f"{name:{width}}  {value}" for name, value in entries.items())
