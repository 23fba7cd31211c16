"""`run.json`: what was asked for, how far it got, and what came of it."""

from __future__ import annotations

import hashlib
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from hivcal.errors import HivcalError

FORMAT_VERSION = 1
RECORD = "run.json"
Record = dict[str, Any]

# What `status` may be.
UNFINISHED, NOTHING_ACCEPTED, SAMPLED = "unfinished", "nothing_accepted", "sampled"
FITTED, SIMULATED = "fitted", "simulated"

SHAPE = {"study": str, "status": str, "warnings": list, "files": list, "steps": dict, "scenarios": dict}


def is_run(folder: Path) -> bool:
    try:
        return (folder / RECORD).is_file()
    except (OSError, ValueError):
        return False


def read_record(folder: Path) -> Record:
    path = folder / RECORD
    if not is_run(folder):
        fix = "Give the --out folder of hivcal sample, fit or simulate."
        raise HivcalError(f"is not a run folder, as it has no {RECORD}", fix=fix, file=folder)
    try:
        record = json.loads(path.read_bytes())
        version = record["format_version"] + 0
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        version = None
    if version is not None and version > FORMAT_VERSION:
        problem = f"is in run format {version}, from a newer hivcal; this one reads up to format {FORMAT_VERSION}"
        raise HivcalError(problem, fix="Upgrade hivcal.", file=folder)
    if version != FORMAT_VERSION or not all(isinstance(record.get(key), kind) for key, kind in SHAPE.items()):
        raise HivcalError("is damaged, or isn't hivcal's", fix="Restore it, or use another folder.", file=path)
    return record


def as_json(thing: Any) -> str:
    """Strict JSON, in which a number that isn't finite is null."""
    return json.dumps(_plain(thing), indent=2, ensure_ascii=False, allow_nan=False).encode(errors="replace").decode()


def digest_of(*things: Any) -> str:
    digest = hashlib.sha256()
    for thing in things:
        content = thing if isinstance(thing, bytes) else json.dumps(_plain(thing), sort_keys=True).encode()
        digest.update(hashlib.sha256(content).digest())
    return digest.hexdigest()[:32]


def _plain(thing: Any) -> Any:
    if isinstance(thing, dict):
        return {key: _plain(value) for key, value in thing.items()}
    if isinstance(thing, list | tuple | np.ndarray):
        return [_plain(item) for item in thing]
    if isinstance(thing, np.generic):
        thing = thing.item()
    return None if isinstance(thing, float) and not math.isfinite(thing) else thing
