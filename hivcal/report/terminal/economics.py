"""What `hivcal economics` prints."""

from __future__ import annotations

import textwrap

from hivcal.operations.caveats import Caveats
from hivcal.report.prose import findings
from hivcal.report.tables.economics import exhibits, preamble
from hivcal.report.terminal.layout import WIDTH, as_columns
from hivcal.store.run import Economics


def describe_economics(result: Economics, caveats: Caveats) -> str:
    parts = [textwrap.fill(f"{preamble(result)} {findings.whose_health(caveats)}".strip(), WIDTH)]
    parts += [f"{textwrap.fill(one.title, WIDTH)}\n{as_columns(one.table)}" for one in exhibits(result)]
    parts += [textwrap.fill(choice, WIDTH) for choice in findings.of_economics(caveats)]
    if not result.info["thresholds"]:
        parts.append("Add --threshold for net benefit, highest prices and the value of information.")
    return "\n\n".join(parts)
