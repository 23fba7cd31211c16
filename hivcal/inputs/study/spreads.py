"""An sd or a dispersion that is a parameter, and so is learned."""

from __future__ import annotations

import re
from collections.abc import Mapping
from difflib import get_close_matches

from hivcal.engine import Series
from hivcal.inputs.likelihoods import LIKELIHOODS
from hivcal.inputs.readers.figures import NO_FIGURE
from hivcal.inputs.readers.tables import Row, as_name
from hivcal.inputs.study.prior import Prior
from hivcal.inputs.study.target import RECIPROCAL

SPREAD_COLUMNS = ("sd", "dispersion")
NAME = re.compile(r"(1 ?/ ?)?([A-Za-z_][\w -]*)")


def spread_named_in(row: Row, column: str) -> str:
    """Such as `sigma` or `1/phi`. Nothing, if the cell is a number or is empty."""
    text = row.text(column)
    named = NAME.fullmatch(text)
    if not named or text.lower() in NO_FIGURE:
        return ""
    return (RECIPROCAL if named[1] else "") + as_name(named[2])


def read_spread(row: Row, likelihood: str) -> str:
    """The parameter that this row's likelihood takes its spread from, if any."""
    column = LIKELIHOODS[likelihood].spread
    if column != "sd" and spread_named_in(row, "sd"):
        able = [name for name, form in LIKELIHOODS.items() if form.spread == "sd"]
        fix = f"Give a number. Only with these likelihoods may it name a parameter: {', '.join(able)}."
        raise row.error("sd", f"{row.text('sd')!r} is not a number", fix)
    return spread_named_in(row, column)


def refuse_survey_error(row: Row, spread: str) -> None:
    for column in "site", "extra_sd":
        if row.text(column):
            problem = f"this row learns its scatter through {spread}, so it can't have survey error too"
            raise row.error(column, problem, f"Leave this empty, or put a number in place of {spread}.")


def check_spread(name: str, priors: Mapping[str, Prior], row: Row, column: str) -> None:
    """That the parameter which this cell names can serve as an sd or a dispersion."""
    if any(prior.parameter.name == name and isinstance(prior.parameter, Series) for prior in priors.values()):
        raise row.error(column, f"{name} changes with time", "Name a parameter that is one number.")
    if name not in priors:
        hints = [f"Did you mean {near!r}?" for near in get_close_matches(name, priors, 1)]
        fix = " ".join([*hints, "Put a number here, or give it a row in the priors."])
        raise row.error(column, f"{row.text(column)!r} is not a number, and has no prior", fix)
    low, high = priors[name].span
    if low < 0 or high <= 0:
        fix = "It must be above 0: change its prior, or give that a min of 0."
        raise row.error(column, f"the prior of {name} reaches {low:.6g}", fix)
