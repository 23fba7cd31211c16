"""What `hivcal allocate` prints."""

from __future__ import annotations

import textwrap

from hivcal.operations.caveats import Caveats
from hivcal.report.tables.allocation import exhibits, headline, preamble, totals_of
from hivcal.report.terminal.layout import WIDTH, as_columns
from hivcal.store.layout import ALLOCATION
from hivcal.store.run import Allocation


def describe_allocation(result: Allocation, caveats: Caveats) -> str:
    parts = [textwrap.fill(preamble(result), WIDTH)]
    for total in totals_of(result):
        parts.append(textwrap.fill(headline(result, total, caveats), WIDTH))
        parts += [f"{one.title}\n{as_columns(one.table)}" for one in exhibits(result, total, caveats) if len(one.table)]
    parts.append(f"Each split is also a scenario, in {result.run.path / ALLOCATION / 'scenarios'}.")
    return "\n\n".join(parts)
