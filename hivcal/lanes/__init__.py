"""Write arithmetic for one parameter set; run it on a vector of them.

This package is the only place that touches Numba or LLVM, and it imports Numba only when it has to compile.
"""

from hivcal.lanes.kernel import Constants, keep_loops, kernel
from hivcal.lanes.layout import Layout, Record, Shapes, Table, flat, scratch, zeros
from hivcal.lanes.maths import (
    Number,
    ceil,
    cos,
    count,
    epsilon,
    exp,
    floor,
    log,
    log1p,
    maximum,
    minimum,
    ratio,
    sin,
    sqrt,
    where,
)

__all__ = [
    "Constants",
    "Layout",
    "Number",
    "Record",
    "Shapes",
    "Table",
    "ceil",
    "cos",
    "count",
    "epsilon",
    "exp",
    "flat",
    "floor",
    "keep_loops",
    "kernel",
    "log",
    "log1p",
    "maximum",
    "minimum",
    "ratio",
    "scratch",
    "sin",
    "sqrt",
    "where",
    "zeros",
]
