"""The functions that a model's equations may use."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from hivcal.errors import HivcalError
from hivcal.flows.graph import Node, apply
from hivcal.flows.language.source import fills_last_argument
from hivcal.flows.language.values import Axis, Operand, Value, Written, as_value, compute, in_order
from hivcal.lanes import kernel
from hivcal.lanes.program import Call


def exp(x: Operand) -> Value:
    return compute("exp", "exp({})", x)


def log(x: Operand) -> Value:
    return compute("log", "log({})", x)


def log1p(x: Operand) -> Value:
    """log(1 + x), which stays accurate when x is tiny."""
    return compute("log1p", "log1p({})", x)


def sin(x: Operand) -> Value:
    return compute("sin", "sin({})", x)


def cos(x: Operand) -> Value:
    return compute("cos", "cos({})", x)


def sqrt(x: Operand) -> Value:
    return compute("sqrt", "sqrt({})", x)


def minimum(a: Operand, b: Operand) -> Value:
    return compute("minimum", "min({}, {})", a, b)


def maximum(a: Operand, b: Operand) -> Value:
    return compute("maximum", "max({}, {})", a, b)


def ratio(part: Operand, whole: Operand) -> Value:
    """`part / whole`, or 0 where `whole` is 0, as for an empty group."""
    return compute("ratio", "{} / {}", part, whole, binding=4)


def where(condition: Operand, if_true: Operand, if_false: Operand) -> Value:
    """This takes the place of an `if` on a parameter, a series or a state."""
    return compute("where", "if {} then {} else {}", condition, if_true, if_false, binding=0)


def total(*people: Value, by: Sequence[Axis] = ()) -> Value:
    """Add up counts of people, such as states, over all their axes but those of `by`."""
    parts = []
    for value in map(as_value, people):
        summed = [axis for axis in value.axes if axis not in by]
        parts.append(value.sum(*summed) if summed else value)
    return reduce(Value.__add__, parts) if parts else as_value(0)


def partner(value: Operand) -> Value:
    """The value for the other person in a partnership: by `age.partner` in place of `age`, and the reverse."""
    value = as_value(value)
    renamed = [axis.partner if axis.divides_cells or axis.is_partners else axis for axis in value.axes]
    axes = in_order(renamed)
    terms = np.transpose(value.terms, [renamed.index(axis) for axis in axes])
    return Value(axes, terms, Written("partner({})", (value,)), value.is_count)


def log_escape(risk_per_act: Operand, acts: Operand, condom_use: Operand, condom_efficacy: Operand) -> Value:
    """The log of the chance that no act transmits HIV: of (1 - b)^(n (1 - u)) (1 - b (1 - e))^(n u).

    There are n acts, each of risk b, and condoms of efficacy e are used in a share u of them. Kinds of act add up.
    """
    operands = risk, acts, use, efficacy = tuple(map(as_value, (risk_per_act, acts, condom_use, condom_efficacy)))
    bare, protected = log1p(-risk), log1p(-(1 - efficacy) * risk)
    found = acts * bare + use * (acts * (protected - bare))
    found.written = Written("log_escape({}, {}, {}, {})", operands)
    return found


def partnership_risk(risk_per_act: Operand, acts: Operand, condom_use: Operand, condom_efficacy: Operand) -> Value:
    """The chance of infection in a partnership with someone who has HIV. See `log_escape`."""
    return 1 - exp(log_escape(risk_per_act, acts, condom_use, condom_efficacy))


def call(function: Callable[..., None], *inputs: Operand, by: Sequence[Axis] = ()) -> Value:
    """What a hand-written kernel makes of `inputs`, for work that arithmetic can't express, such as an iteration.

    It is given a number or a table for each input, and last a table of zeros to fill, whose axes are `by`. With none,
    that table has one entry. An input's axes are in the order in which they were declared.
    """
    if not fills_last_argument(function):
        fix = "Its last argument is a table to fill, as in out[0] = result. What it returns isn't used."
        raise HivcalError(f"{function.__name__} never sets its result", fix=fix)
    values = tuple(map(as_value, inputs))
    terms = [term for value in values for term in value.terms.flat]
    graph = next((term.graph for term in terms if isinstance(term, Node)), None)
    if graph is None:
        raise HivcalError("no input depends on a parameter, a series or a state", fix="Call the function directly.")
    shape = tuple(map(len, by))
    node = graph.call(Call(kernel(function), (*(value.terms.shape for value in values), shape or (1,))), terms)
    filled = np.array([apply("pick", node, detail=index) for index in range(math.prod(shape))], object).reshape(shape)
    written = Written(f"{function.__name__}({', '.join('{}' for _ in values)})", values)
    return Value(in_order(by), np.transpose(filled, [by.index(axis) for axis in in_order(by)]), written)
