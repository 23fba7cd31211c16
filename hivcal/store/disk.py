"""Writing so that a kill, a power cut or a full disk leaves either the old file or the new one."""

from __future__ import annotations

import errno
import fcntl
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hivcal.errors import HivcalError, StorageError

TEMPORARY = ".*.hivcal-tmp"
NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # some cluster file systems are mounted without them


@contextmanager
def explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
            fix = "Free some space, and run the same command to resume. Nothing already stored is lost."
            raise StorageError(f"can't be written ({reason})", fix=fix, file=path) from None
        raise HivcalError(
            f"can't be written ({reason})", fix="Use a folder that you can write to.", file=path
        ) from None


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Gives a temporary path to write to. Its name is hidden, so that readers of a folder of Parquet files skip it."""
    temporary = path.with_name(TEMPORARY.replace("*", secrets.token_hex(8)))
    with explaining(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            _flush(temporary)
            temporary.replace(path)
            with suppress(OSError):  # not every file system can flush a folder
                _flush(path.parent)
        finally:
            with suppress(OSError):
                temporary.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    with atomically(path) as temporary:
        temporary.write_bytes(content)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def locked(path: Path, *, is_shared: bool = False, patience: float = 1.0) -> Iterator[None]:
    """The system drops the lock when its process ends, however that happens."""
    with explaining(path.parent.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    try:
        give_up = time.monotonic() + patience
        while not _try_lock(descriptor, fcntl.LOCK_SH if is_shared else fcntl.LOCK_EX):
            if time.monotonic() > give_up:
                fix = "Wait for it to finish, or use another --out."
                raise HivcalError("another hivcal command is working in this folder", fix=fix, file=path.parent.parent)
            time.sleep(0.02)
        yield
    finally:
        os.close(descriptor)


def is_locked(path: Path) -> bool:
    with suppress(OSError), path.open("r+b" if os.access(path, os.W_OK) else "rb") as file:
        return not _try_lock(file.fileno(), fcntl.LOCK_EX)
    return False


def _try_lock(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in NO_LOCKS
    return True
