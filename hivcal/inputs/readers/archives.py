"""Gzipped files, and zip files, which workbooks are too. They are opened in memory, within limits."""

from __future__ import annotations

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable

from hivcal.errors import HivcalError
from hivcal.inputs import limits
from hivcal.inputs.readers.files import File

DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)
USUAL_COMPRESSION = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # the others can't be unpacked a little at a time


def is_archive(file: File) -> bool:
    return file.content.startswith(b"PK\x03\x04")


def is_gzipped(file: File) -> bool:
    return file.content.startswith(b"\x1f\x8b")


def gunzipped(file: File) -> File:
    """Under the same path. Any other file is returned as it is."""
    if not is_gzipped(file):
        return file
    try:
        with gzip.open(io.BytesIO(file.content)) as stream:
            content = stream.read(limits.FILE_BYTES + 1)
    except DAMAGE as error:
        raise HivcalError(f"isn't a readable gzip file ({error})", fix="Download it again.", file=file.path) from None
    if len(content) > limits.FILE_BYTES:
        raise _too_large(file)
    return File(file.path, content)


def open_archive(file: File) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(file.content))
    except DAMAGE as error:
        raise _damaged(file, error) from None
    parts = archive.infolist()
    if len(parts) > limits.ARCHIVE_MEMBERS:
        raise HivcalError(f"holds more than the limit of {limits.ARCHIVE_MEMBERS:,} files", file=file.path)
    if sum(part.file_size for part in parts) > limits.FILE_BYTES:
        raise _too_large(file)
    if any(part.compress_type not in USUAL_COMPRESSION for part in parts):
        raise HivcalError("is compressed in an unusual way", fix="Pack it again as an ordinary zip.", file=file.path)
    return archive


def members(file: File, wanted: Callable[[str], bool] = lambda name: True) -> list[File]:
    """Each one's path is the archive's, and then its own name. What a Mac adds to a zip is left out."""
    archive, found = open_archive(file), []
    for part in archive.infolist():
        is_hidden = part.filename.rpartition("/")[2].startswith(".")
        if part.is_dir() or is_hidden or not wanted(part.filename):
            continue
        try:
            with archive.open(part) as stream:
                found.append(File(f"{file.path}/{part.filename}", stream.read(part.file_size + 1)))
        except DAMAGE as error:
            raise _damaged(file, error) from None
    return found


def _too_large(file: File) -> HivcalError:
    return HivcalError(f"unpacks to more than the limit of {limits.FILE_BYTES // 10**6} MB", file=file.path)


def _damaged(file: File, error: Exception) -> HivcalError:
    return HivcalError(f"isn't a readable workbook or zip ({error})", fix="Save or download it again.", file=file.path)
