"""A file's content, read once. A study keeps these, so that a run can store exactly what it used."""

from __future__ import annotations

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from hivcal.errors import HivcalError
from hivcal.inputs import limits
from hivcal.inputs.readers.encodings import decode, encoding_of


@dataclass(frozen=True)
class File:
    path: str
    content: bytes = field(repr=False)

    @classmethod
    def read(cls, path: str | PathLike[str], most_bytes: int = limits.FILE_BYTES) -> File:
        try:
            with Path(path).open("rb") as stream:
                content = stream.read(most_bytes + 1)
        except (OSError, ValueError) as error:
            raise unreadable(path, error) from None
        if len(content) > most_bytes:
            raise HivcalError(f"is larger than the limit of {most_bytes // 10**6} MB", file=path)
        return cls(str(path), content)

    @property
    def stem(self) -> str:
        return Path(self.path.removesuffix(".gz")).stem

    @property
    def encoding(self) -> str:
        return encoding_of(self.content)

    def text(self) -> str:
        try:
            return decode(self.content)
        except UnicodeError:
            raise HivcalError("isn't readable text", fix="Save it again as UTF-8.", file=self.path) from None


def files_in(folder: Path, suffix: str) -> list[Path]:
    """In order, without hidden ones: a Mac leaves a `._x.toml` beside each file, and editors leave locks."""
    try:
        paths = sorted(folder.iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise unreadable(folder, error) from None
    return [path for path in paths if path.suffix == suffix and not path.name.startswith(".")]


def unreadable(path: str | PathLike[str], error: Exception) -> HivcalError:
    reason = getattr(error, "strerror", None) or error
    fix = "Check its permissions, and its folder's." if isinstance(error, PermissionError) else "Check the path."
    return HivcalError(f"can't be read ({reason})", fix=fix, file=path)
