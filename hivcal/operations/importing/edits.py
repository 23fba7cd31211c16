"""What an import changes in a table."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

Cells = dict[str, Any]  # by column
Rows = list[Cells]


@dataclass
class Edits:
    """The table's own rows go by their numbers."""

    added: Rows = field(default_factory=list)
    changed: dict[int, Cells] = field(default_factory=dict)
    removed: set[int] = field(default_factory=set)

    def __bool__(self) -> bool:
        return bool(self.added or self.changed or self.removed)
