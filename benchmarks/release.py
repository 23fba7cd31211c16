"""The latest release, from this repository's history, to measure against."""

import io
import subprocess
import tarfile
from pathlib import Path

COMMIT = "05b998f"
ROOT = Path(__file__).parents[1]


def source(folder: Path) -> Path:
    """Laid out as it is when installed."""
    target = folder / "release"
    if not target.exists():
        archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True)
        if archive.returncode:
            raise SystemExit(f"This needs a clone whose history has the release, {COMMIT}.")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(target, filter="data")
        for package in "cli", "priors", "targets":
            (target / package).rename(target / "hivcal" / package)
    return target


def environment(folder: Path) -> dict[str, str]:
    """In which `python -m hivcal` is the release."""
    return {"PYTHONPATH": str(source(folder)), "PYTHONSAFEPATH": "1"}
