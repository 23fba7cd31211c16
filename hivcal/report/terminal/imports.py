"""What an import added, and what it left out."""

from __future__ import annotations

import textwrap
from typing import Any

import pandas as pd

from hivcal.operations.importing import Imported
from hivcal.report.terminal.layout import WIDTH, as_columns

MOST_EXAMPLES = 4
MOST_POPULATIONS = 6  # of one indicator, that get a line each


def as_data(imported: Imported) -> dict[str, Any]:
    rows = [{name: cell for name, cell in row.items() if pd.notna(cell)} for row in imported.rows.to_dict("records")]
    counts = {"left_out": imported.left_out, "not_fitted": imported.not_fitted}
    return imported.info | {"rows": rows} | {name: table.to_dict("records") for name, table in counts.items()}


def describe_import(imported: Imported) -> str:
    info = imported.info
    parts = ["\n".join(map(_file, info["files"]))]
    if len(imported.rows):
        parts.append(as_columns(_added(imported.rows)))
    if info["other_tables"]:
        parts.append("\n".join(map(_other_table, info["other_tables"])))
    for title, counts in ("Set to validate", imported.not_fitted), ("Left out", imported.left_out):
        if len(counts):
            parts.append("\n".join([f"{title}:", *_reasons(counts)]))
    parts.append(_outcome(info))
    if started := info["programmes"]:
        verb = "Started" if started["is_written"] else "Would start"
        parts.append(f"{verb} {started['table']} with {_rows(started['added'])}. Fill in each effect and spending.")
    return "\n\n".join(parts)


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def _file(file: dict[str, Any]) -> str:
    return f"{file['file']}: {file['layout']}, {_rows(file['added'] + file['for_other_tables'])}"


def _other_table(table: dict[str, Any]) -> str:
    replaced = f", in place of {_rows(table['replaced'])} imported before" if table["replaced"] else ""
    return f"{table['table']}: {_rows(table['added'])}, from {table['first']:.7g} to {table['last']:.7g}{replaced}"


def _added(rows: pd.DataFrame) -> pd.DataFrame:
    lines = []
    for indicator, its_rows in rows.groupby("indicator"):
        groups = list(its_rows.groupby("population"))
        if len(groups) > MOST_POPULATIONS:
            groups = [(f"{len(groups)} populations", its_rows)]
        for population, these in groups:
            years = _span(these["year"], ".7g")
            counts = these[these["versus"].isna()] if these["versus"].isna().any() else these
            levels = _span(counts["estimate"].dropna(), ",.0f" if counts["estimate"].max() > 100 else ".3g")
            fitted = (these["use"] == "fit").sum()
            lines.append((indicator, population, years, levels or "bounds", fitted, len(these) - fitted))
    return pd.DataFrame(lines, columns=["Indicator", "Population", "Years", "Estimates", "Fit", "Validate"])


def _span(numbers: pd.Series, style: str) -> str:
    ends = [numbers.min(), numbers.max()] if len(numbers) else []
    return " to ".join(dict.fromkeys(format(end, style) for end in ends))


def _reasons(counts: pd.DataFrame) -> list[str]:
    lines = []
    for reason, these in counts.groupby("reason", sort=False):
        examples = [what for what in these["what"].unique() if what]
        if len(examples) > MOST_EXAMPLES:
            examples[MOST_EXAMPLES:] = [f"and {len(examples) - MOST_EXAMPLES} more"]
        text = f"{reason}: {'; '.join(examples)}" if examples else reason
        count = f"{these['figures'].sum():7,}  "
        lines.append(textwrap.fill(text, WIDTH, initial_indent=count, subsequent_indent=" " * len(count)))
    return lines


def _outcome(info: dict[str, Any]) -> str:
    rows = (
        _rows(info["added"]) + (f" of {info['place']}" if info["place"] else "") + f", {info['fitted']:,} to be fitted"
    )
    if info["changed"]:
        rows += f", and the new use of {_rows(info['changed'])}"
    place = info["table"]
    if info["other_tables"]:
        place += f", and {_rows(sum(table['added'] for table in info['other_tables']))} to the study's other tables"
    if info["is_written"]:
        return f"Wrote {rows}, to {place}."
    if not (info["added"] or info["changed"] or info["other_tables"]):
        return "There is nothing to add."
    if info["table"]:
        return f"Would write {rows}, to {place}. Nothing was written."
    return f"Found {rows}. Nothing was written: give --into STUDY, or --out FILE."
