"""Checks that what a model declares hangs together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import numpy as np

from hivcal.engine.counts import COUNTS, PREP_USERS, Count, Formula, Indicator, covers_everyone
from hivcal.engine.levers import UNITS, Lever
from hivcal.engine.sets import BOOKKEEPING
from hivcal.errors import HivcalError, unknown


def check_names(names: Iterable[str], kinds: str, reserved: Sequence[str] = BOOKKEEPING) -> None:
    for name, count in Counter(names).items():
        if count > 1 or name in reserved or not (name.isidentifier() and name == name.lower() and name[0] != "_"):
            fix = f"Give each {kinds} its own name, in lower case with underscores."
            raise HivcalError(f"the name {name!r} is taken, or isn't allowed", fix=fix)


def check_known(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise unknown(kind, name, known)


def check_counts(
    stocks: Sequence[str], flows: Sequence[str], stages: Sequence[str], indicators: Sequence[Indicator]
) -> None:
    """A count that hivcal doesn't know and nothing uses is taken for a misspelling."""
    used = {*stages, *(count for indicator in indicators for count in indicator.counts)}
    for count in (*stocks, *flows):
        if count not in COUNTS and count not in used:
            error = unknown("stock or flow", count, COUNTS)
            raise HivcalError(error.problem, fix=f"{error.fix} A count of your own must be used by an indicator.")
    own = [count for count in (*stocks, *flows) if count not in COUNTS]
    check_names(own, "stock and flow", reserved=(PREP_USERS, "by_route"))
    check_known("stock for the stage", stages, [stock for stock in stocks if stock not in COUNTS])
    if not covers_everyone(stocks) and (stages or not indicators):
        fix = "List at least susceptible and untreated, or declare indicators of your own."
        raise HivcalError("the stocks don't cover everyone", fix=fix)


def check_indicators(
    indicators: Sequence[Indicator], stocks: Sequence[str], flows: Sequence[str], parameters: Sequence[str]
) -> None:
    check_names((indicator.name for indicator in indicators), "indicator", reserved=())
    for indicator in indicators:
        name = indicator.name
        if name.startswith("cumulative_"):
            fix = "Declare a Count of a flow. hivcal adds its cumulative form."
            raise HivcalError(f"the indicator {name} can't start with cumulative_", fix=fix)
        if isinstance(indicator, Formula):
            check_known(f"parameter, in {name},", parameters_read_by(indicator.function), parameters)
        elif not indicator.numerator or not (indicator.denominator or isinstance(indicator, Count)):
            raise HivcalError(f"the indicator {name} counts nothing", fix="Name its stocks or flows.")
        check_known(f"stock or flow, in {name},", indicator.counts, [*stocks, *flows])


def check_levers(levers: Sequence[Lever]) -> None:
    for lever in levers:
        if lever.name not in UNITS and not lever.own_unit:
            error = unknown("lever", lever.name, UNITS)
            raise HivcalError(error.problem, fix=f"{error.fix} A lever of your own needs own_unit.")


def parameters_read_by(function: Callable[[Any], Any]) -> tuple[str, ...]:
    """Found by calling it on two made-up sets, which also shows up an `if` that can't work on many."""
    names: dict[str, None] = {}

    class Recorder:
        def __getattr__(self, name: str) -> np.ndarray:
            names[name] = None
            return np.full(2, 0.5)

    try:
        with np.errstate(all="ignore"):
            np.broadcast_to(np.asarray(function(Recorder()), float), 2)
    except (TypeError, ValueError) as error:
        fix = "It gets an array for each parameter: use NumPy's functions, such as np.exp and np.where."
        raise HivcalError(f"a Formula can't be worked out ({error})", fix=fix) from None
    return tuple(names)
