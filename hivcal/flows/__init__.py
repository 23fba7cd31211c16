"""Declare a model as flows between states. Its kernels, routes, census and fastest rate are derived from that."""

from hivcal.engine import Count, Formula, Parameter, Rate, Series, Share, positive, share
from hivcal.flows.language.declaration import Flows
from hivcal.flows.language.functions import (
    call,
    cos,
    exp,
    log,
    log1p,
    log_escape,
    maximum,
    minimum,
    partner,
    partnership_risk,
    ratio,
    sin,
    sqrt,
    total,
    where,
)
from hivcal.flows.language.parameters import Parameters, rate, series, year
from hivcal.flows.language.routes import Route
from hivcal.flows.language.states import State
from hivcal.flows.language.tables import DataValue
from hivcal.flows.language.values import Axis, Value

__all__ = [
    "Axis",
    "Count",
    "DataValue",
    "Flows",
    "Formula",
    "Parameter",
    "Parameters",
    "Rate",
    "Route",
    "Series",
    "Share",
    "State",
    "Value",
    "call",
    "cos",
    "exp",
    "log",
    "log1p",
    "log_escape",
    "maximum",
    "minimum",
    "partner",
    "partnership_risk",
    "positive",
    "rate",
    "ratio",
    "series",
    "share",
    "sin",
    "sqrt",
    "total",
    "where",
    "year",
]
