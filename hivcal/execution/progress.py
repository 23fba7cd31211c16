"""Progress, on standard error: a bar on a terminal, and otherwise a line now and then for the log."""

from __future__ import annotations

import sys
import time

from tqdm import tqdm

SECONDS_BETWEEN_LINES = 30


class Progress:
    """With a `total`, it shows the time left."""

    def __init__(self, is_shown: bool, label: str, unit: str, total: int | None = None, done: int = 0) -> None:
        self._has_bar = is_shown and sys.stderr.isatty()
        self._next_line = time.monotonic() + SECONDS_BETWEEN_LINES if is_shown and not self._has_bar else float("inf")
        self._label, self._unit, self._total, self._done = label, unit, total, done
        self._bar = tqdm(
            desc=label,
            total=total,
            initial=done,
            unit=f" {unit}",
            unit_scale=total is None or total >= 10_000,
            leave=False,
            dynamic_ncols=True,
            disable=not self._has_bar,
        )

    def update(self, status: str, amount: int) -> None:
        self._done += amount
        self._bar.set_postfix_str(status, refresh=False)
        self._bar.update(amount)
        if time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + SECONDS_BETWEEN_LINES
            of_total = f" of {self._total:,}" if self._total else ""
            print(f"{self._label}: {self._done:,}{of_total} {self._unit}; {status}".rstrip("; "), file=sys.stderr)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.close()
