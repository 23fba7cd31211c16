"""Tables as Parquet and CSV."""

from __future__ import annotations

import io
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hivcal.errors import HivcalError
from hivcal.store import disk

FORMULA_STARTS = ("=", "+", "-", "@")
UNREADABLE = (OSError, ValueError, pa.ArrowException)


def as_parquet(table: pd.DataFrame, note: str | None = None) -> bytes:
    arrow = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
    arrow = arrow.replace_schema_metadata({"hivcal": note} if note else None)
    sink = pa.BufferOutputStream()
    repetitive = [name for name in table if table[name].dtype != float or name.endswith("year")]
    pq.write_table(arrow, sink, use_dictionary=repetitive, write_page_checksum=True)
    return sink.getvalue().to_pybytes()


def as_csv(table: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe. The mark tells Excel it is UTF-8."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(FORMULA_STARTS) else cell

    texts = {name: table[name].map(as_text) for name in table.select_dtypes(exclude=["number", "bool"])}
    return table.assign(**texts).rename(columns=as_text).to_csv(index=False).encode("utf-8-sig")


def as_xlsx(table: pd.DataFrame, sheet_name: str) -> bytes:
    """A workbook of one sheet, in which text is never a formula."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    with pd.ExcelWriter(content := io.BytesIO(), engine="openpyxl") as writer:
        table.replace(ILLEGAL_CHARACTERS_RE, "").to_excel(writer, sheet_name=sheet_name, index=False)
        sheet = writer.sheets[sheet_name]
        for column in sheet.columns:
            sheet.column_dimensions[column[0].column_letter].width = max(len(str(cell.value)) for cell in column) + 2
            for cell in (cell for cell in column if isinstance(cell.value, str)):
                cell.data_type = "s"
    return content.getvalue()


def open_native(path: Path) -> pa.NativeFile:
    """Arrow's threads may let go of a file late. If it is Python's, and Python is exiting, that aborts the process."""
    return pa.OSFile(os.fsencode(path))


def read_parquet(path: Path, **options: Any) -> pd.DataFrame:
    try:
        with open_native(path) as file:
            return pq.read_table(file, page_checksum_verification=True, **options).to_pandas()
    except UNREADABLE:
        fix = "hivcal status gives the command that mends it."
        raise HivcalError("is missing or damaged", fix=fix, file=path) from None


@contextmanager
def writing_outputs(
    path: Path, years: Sequence[float], series: Sequence[tuple[str, str]]
) -> Iterator[Callable[[np.ndarray, np.ndarray], None]]:
    """Gives a function that appends draws, with their values by year and by series (an indicator and a population)."""
    text = pa.dictionary(pa.int32(), pa.string())
    kinds = {"draw": pa.int64(), "year": pa.float64(), "indicator": text, "population": text, "value": pa.float64()}
    labels = [np.unique(column, return_inverse=True) for column in zip(*series, strict=True)]

    def append(draws: np.ndarray, values: np.ndarray) -> None:
        texts = [
            pa.DictionaryArray.from_arrays(np.tile(codes.astype(np.int32), len(draws) * len(years)), names.tolist())
            for names, codes in labels
        ]
        when = np.tile(np.repeat(years, len(series)), len(draws))
        writer.write_table(pa.table([np.repeat(draws, values[0].size), when, *texts, values.ravel()], schema=schema))

    schema = pa.schema(kinds)
    # Without the stored schema, the labels read back as plain text and not as categories.
    options = {"store_schema": False, "use_dictionary": list(kinds)[:-1], "write_page_checksum": True}
    with (
        disk.atomically(path) as temporary,
        temporary.open("wb") as file,
        pq.ParquetWriter(file, schema, **options) as writer,
    ):
        yield append


def is_sound(path: Path) -> bool:
    """Whether every page of a Parquet file matches its checksum."""
    try:
        with open_native(path) as file:
            deque(pq.ParquetFile(file, page_checksum_verification=True).iter_batches(), maxlen=0)
    except UNREADABLE:
        return False
    return True
