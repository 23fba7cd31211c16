"""Turns a file of any supported kind into rows of cells. The content decides the kind, whatever the file's name."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator

from hivcal.errors import HivcalError
from hivcal.inputs import limits
from hivcal.inputs.readers.archives import gunzipped, is_archive, open_archive
from hivcal.inputs.readers.cells import Cell, Grid
from hivcal.inputs.readers.files import File

__all__ = ["Cell", "Grid", "grids", "suffix_of"]

DELIMITERS = ",;\t|"
OTHER_KINDS = {  # by how they begin
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or is encrypted",
    rb"%PDF-": "a PDF",
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|RD[XA][23]\n|X\n\0\0\0": "compressed, or is R's own data file",
    rb"<stata_dta>": "a Stata data file",
    rb"\$FL[23]@": "an SPSS data file",
    rb"ARROW1": "an Arrow or Feather file",
    rb"\x00\x05\x16\x07": "a Mac's note about another file",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "a web page or XML",
}
OTHER_ARCHIVES = {  # by a file that they hold
    "content.xml": "an OpenDocument (.ods) spreadsheet",
    "xl/workbook.bin": "a binary .xlsb workbook",
    "Index/Document.iwa": "a Numbers spreadsheet",
    "word/document.xml": "a Word document",
}


def suffix_of(file: File) -> str:
    return {b"PAR1": ".parquet", b"PK\x03\x04": ".xlsx"}.get(file.content[:4], ".csv")


def grids(file: File) -> list[Grid]:
    file = gunzipped(file)
    if kind := _other_kind(file):
        raise HivcalError(f"is {kind}", fix="Save the table as .xlsx or CSV.", file=file.path)
    suffix = suffix_of(file)
    if suffix == ".csv":
        return _delimited(file)
    try:
        if suffix == ".parquet":
            return _parquet(file)
        from hivcal.inputs.readers.workbooks import sheets

        return sheets(file)
    except HivcalError as error:
        raise error.at(file.path) from None
    except Exception as error:  # the libraries raise many kinds for a damaged file
        raise HivcalError(f"isn't a readable {suffix} file ({error})", fix="Save it again.", file=file.path) from None


def _other_kind(file: File) -> str:
    if not is_archive(file):
        return next((kind for start, kind in OTHER_KINDS.items() if re.match(start, file.content[:1000])), "")
    names = open_archive(file).namelist()
    otherwise = "" if "[Content_Types].xml" in names else "a zip of other files"
    return next((kind for name, kind in OTHER_ARCHIVES.items() if name in names), otherwise)


def _delimited(file: File) -> list[Grid]:
    text = file.text().lstrip("\ufeff").rstrip("\x1a\0")
    declared = re.match(r'"?sep=(.)"?[,;\t]*[\r\n]', text, re.IGNORECASE)
    text = re.sub(r'\A"sep=."', "", text).replace("\r\r\n", "\n")
    delimiters = declared[1] if declared else DELIMITERS
    return [Grid(_split(file, text, delimiter), delimiter=delimiter) for delimiter in delimiters]


def _split(file: File, text: str, delimiter: str) -> Iterator[tuple[int, list[Cell]]]:
    # Strict, because an unclosed quote would otherwise swallow the rows below it. Spaces after a quote are harmless.
    spaces = re.compile(rf'" +(?={re.escape(delimiter)}|\n|\Z)')
    lines = (spaces.sub('"', line) if '" ' in line else line for line in _lines(text))
    number = 0
    try:
        for number, cells in enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True), 1):
            yield number, cells
    except csv.Error as error:
        fix = 'Close each quote, write a quote inside quotes as "", and write out any ditto marks.'
        raise HivcalError(f"can't be split into cells ({error})", fix=fix, file=file.path, row=number + 1) from None


def _lines(text: str, block: int = 2**20) -> Iterator[str]:
    """A block at a time, so that trying a delimiter on the first rows doesn't copy the whole file."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + block) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline=None)
        start = end


def _parquet(file: File) -> list[Grid]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    stored = pq.ParquetFile(pa.BufferReader(file.content), page_checksum_verification=True)
    if stored.metadata.num_rows > limits.TABLE_ROWS:
        raise HivcalError(f"has more than the limit of {limits.TABLE_ROWS:,} rows")
    if stored.metadata.num_rows * stored.metadata.num_columns > limits.TABLE_CELLS:
        raise HivcalError(f"has more than the limit of {limits.TABLE_CELLS:,} cells")
    table = stored.read()
    rows = map(list, zip(*(column.to_pylist() for column in table.columns), strict=True))
    return [Grid(enumerate([table.column_names, *rows], 1))]
