"""The names in a run folder."""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path

RECORD = "run.json"
INPUTS = "inputs/"
EQUATIONS = INPUTS + "equations.json"
SCENARIO_COPIES = INPUTS + "scenarios/"
CHUNKS = "samples/part-" + "[0-9]" * 6 + ".parquet"
REJECTIONS, FAILED_SET, POSTERIOR = "rejections.parquet", "failed-set.csv", "posterior.parquet"
SAMPLE_TABLES = (REJECTIONS, FAILED_SET)
REPORT = ("report.html", "figures/", "tables/")
FIT, SCENARIOS, DIAGNOSIS, THE_REPORT = "fit", "scenarios/", "diagnosis", "report"  # the names of results
ALLOCATION = "allocation"
ECONOMICS, LEDGERS = "economics", "economics/ledgers/"  # a result, and the parts that it is worked out from

PRIVATE = ".hivcal"
LOCK = f"{PRIVATE}/lock"
CHECKPOINTS = f"{PRIVATE}/*.npz"
TALLIES = f"{PRIVATE}/shard-*.json"
NEXT = f"{PRIVATE}/next"  # a run in the making, which will replace this one
DRAFT = f"{PRIVATE}/draft"  # a change that is being written
READY = f"{PRIVATE}/ready"  # a change that is whole, and is being moved into place
REMOVALS = "removals.json"  # in a change: the files that it does away with


def chunk_name(index: int) -> str:
    return f"samples/part-{index:06}.parquet"


def is_of_scenario(file: str, scenario: str) -> bool:
    return file == f"scenarios/{scenario}.parquet" or file.startswith(f"scenarios/{scenario}/")


def locate(folder: Path, name: str) -> Path:
    """Where a run's file is. A change that was cut short while it was moved into place counts as made."""
    ready = folder / READY
    if ready.is_dir() and ((ready / name).is_file() or name in removals(folder)):
        return ready / name
    return folder / name


def removals(folder: Path) -> list[str]:
    with suppress(OSError, ValueError, TypeError):
        return [str(name) for name in json.loads((folder / READY / REMOVALS).read_bytes())]
    return []


def chunk_names(folder: Path) -> list[str]:
    found = {str(path.relative_to(place)) for place in (folder, folder / READY) for path in place.glob(CHUNKS)}
    return sorted(found - set(removals(folder)))
