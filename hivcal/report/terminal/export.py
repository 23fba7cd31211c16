"""What `hivcal export` prints."""

from __future__ import annotations

import pandas as pd

from hivcal.report.tables.gaps import export_table
from hivcal.report.terminal.layout import as_columns


def describe_export(table: pd.DataFrame) -> str:
    return as_columns(export_table(table))
