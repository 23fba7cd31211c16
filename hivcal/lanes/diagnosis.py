"""Turns Numba's pages of errors about a model's kernel into its line and a fix."""

from __future__ import annotations

import linecache
import re
from pathlib import Path

from hivcal.errors import HivcalError
from hivcal.lanes.kernel import KERNELS

OWN_PACKAGES = ("hivcal.lanes", "hivcal.engine")
PLACE = re.compile(r'File "([^"\n]+)", line (\d+)| at (\S[^\n]*?\.py) \((\d+)\)')
BRANCH = (
    "each lane has its own value, so a parameter, a series or a state can't choose a branch",
    "Write where(condition, a, b) in place of the if, and & | ~ in place of and, or, not.",
)
CAUSES = {
    r"class 'bool'|function not_|[Cc]annot cast (mask|lanes)\d+ to bool": BRANCH,
    r"Untyped global name '(\w+)'": (
        r"\1 can't be used in a kernel",
        "Put @kernel above a function of your own. Keep constants in numbers or tuples.",
    ),
    r"class '(int|range)'>|function round": (
        "a parameter, a series or a state can't be a whole number, a count or an index",
        "Use floor or ceil for a value, and a constant for a count.",
    ),
    r"(?s).*found for signature:\s+>>> (\w+)\(": (
        r"\1 doesn't work on these values in a kernel",
        "Use + - * / **, exp, log, log1p, sqrt, abs, minimum, maximum and where, on one number at a time.",
    ),
    "": (
        "this can't be compiled for lanes",
        "Keep to arithmetic, where(), loops over range() and zeros() for scratch.",
    ),
}


def explain(error: Exception) -> HivcalError | None:
    """None if no line of a model is to blame."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    files = {k.__code__.co_filename for k in KERNELS if not str(k.__module__).startswith(OWN_PACKAGES)}
    by_path = {Path(file).resolve(): file for file in files}
    for match in PLACE.finditer(text):
        if file := by_path.get(Path(match[1] or match[3]).resolve()):
            line = int(match[2] or match[4])
            cause, (problem, fix) = next((m, words) for key, words in CAUSES.items() if (m := re.search(key, text)))
            source = linecache.getline(file, line).strip()
            return HivcalError(cause.expand(problem), fix=f"{fix}\n  {source}", file=f"{file}, line {line}")
    return None
