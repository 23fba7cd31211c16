"""Why draws were rejected, and why none may be accepted."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from hivcal.inference import StudyProblem
from hivcal.inference.control import Budget, Evaluator
from hivcal.inference.search.conflicts import Miss, smallest_conflict
from hivcal.inference.search.subset import REMEDY, Search
from hivcal.operations.run.sampling.failures import CAUSES, find_failure
from hivcal.operations.run.session import Session

MOST_LISTED = 8
TARGET_COLUMNS = ("indicator", "population", "versus", "year", "min", "max")


def rejections_table(problem: StudyProblem, counts: np.ndarray, tried: int) -> pd.DataFrame:
    """Constraints are in the order of checking, after the two other reasons. `reached` is how many draws were left."""
    targets = dict(enumerate(problem.study.targets.fitted, len(problem.study.relations)))
    out_of_range, failed = len(problem.terms), len(problem.terms) + 1
    order = [out_of_range, failed, *np.flatnonzero(problem.decides_constraint)]
    rows = [
        {"reason": problem.reasons[index], "rejected": counts[index]}
        | {column: getattr(targets[index], column) for column in TARGET_COLUMNS if index in targets}
        for index in order
    ]
    table = pd.DataFrame(rows, columns=["reason", *TARGET_COLUMNS, "rejected"])
    kinds = dict.fromkeys(TARGET_COLUMNS[:3], "str") | dict.fromkeys(TARGET_COLUMNS[3:], "float64")
    table = table.astype(kinds).fillna(dict.fromkeys(TARGET_COLUMNS[:3], ""))
    return table.assign(reached=tried - table.rejected.cumsum() + table.rejected)


def explain_rejections(table: pd.DataFrame, tried: int) -> str:
    """The constraints that let the smallest share through."""
    worst = table[table.rejected > 0].assign(share=lambda t: t.rejected / t.reached).nlargest(MOST_LISTED, "share")
    lines = [
        f"  {r.reason}: rejected {r.rejected:,} of the {r.reached:,} left" for r in worst.sort_index().itertuples()
    ]
    return "\n".join([f"Of {tried:,} draws from the prior:", *lines]) if lines else ""


def explain_conflict(session: Session, search: Search) -> tuple[str, str]:
    """The problem and its fix, for a subset search that stalled."""
    if not len(search.closest):
        failure = find_failure(session.study)
        advice = "Check the priors' units, and try a shorter --step."
        return "no draw could be simulated", f"{failure.description} {CAUSES} {advice}" if failure else advice
    control = session.control
    allowance = control.max_simulations - control.simulations
    evaluator = Evaluator(
        StudyProblem(session.study), Budget(control.deadline, allowance), control.map, control.workers
    )
    misses = smallest_conflict(evaluator, search.closest)
    if not misses:
        return "the search stalled, though a set that meets every constraint does exist", REMEDY
    what = "this constraint" if len(misses) == 1 else f"these {len(misses)} constraints together"
    lines = "\n".join("  " + "\n    or ".join(map(_describe, (*miss.alternatives, miss))) for miss in misses)
    return f"no draw met {what}", f"Check the values, or widen them or the priors. The closest that was found:\n{lines}"


def _describe(miss: Miss) -> str:
    term, value = miss.term, miss.value
    if term.link == "identity":  # a relation, whose value is its sides' difference over their sum
        return f"{term.label}: " + (f"broken by {2 * value:.1%}" if value > 0 else "met, at the others' cost")
    limits = []
    if term.low > -math.inf:
        limits.append(f"at least {term.low:.6g}")
    if term.high < math.inf:
        limits.append(f"at most {term.high:.6g}")
    gap = max(term.low - value, value - term.high)
    verdict = f"{gap:.2g} too {'low' if value < term.low else 'high'}" if gap > 0 else "met, at the others' cost"
    return f"{term.label}: must be {' and '.join(limits)}, and is {value:.6g} ({verdict})"
