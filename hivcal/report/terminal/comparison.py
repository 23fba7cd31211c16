"""What `hivcal compare` prints."""

from __future__ import annotations

import textwrap

from hivcal.analysis.fit_checks.comparison import Comparison
from hivcal.report.tables import comparison as tables
from hivcal.report.terminal.layout import WIDTH, as_columns

MOST_PARAMETERS, MOST_CHANGES = 12, 12


def describe_comparison(comparison: Comparison) -> str:
    parts = [as_columns(tables.verdicts(comparison))]
    parts += [textwrap.fill(note, WIDTH) for note in tables.notes(comparison)]
    changes, first = tables.changes(comparison), next(iter(comparison.runs))
    some = f": the first {MOST_CHANGES} of {len(changes):,} rows" if len(changes) > MOST_CHANGES else ""
    sections = {
        f"What changed since {first}{some}": changes[:MOST_CHANGES],
        f"What moved most, in {comparison.year:.10g}": tables.moves(comparison),
        f"Headline figures for {comparison.year:.10g}": tables.outputs(comparison, is_whole=False),
        "Parameters, from those that differ most": tables.parameters(comparison)[:MOST_PARAMETERS],
        "Scenarios": tables.scenarios(comparison),
        "Costs and health": tables.economics(comparison),
    }
    parts += [f"{title}\n{as_columns(table)}" for title, table in sections.items() if len(table)]
    if comparison.page:
        parts.append(f"Figures, and every table in full: {comparison.page}")
    return "\n\n".join(parts)
