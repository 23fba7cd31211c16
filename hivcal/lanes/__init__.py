"""Write arithmetic for one parameter set; run it on a vector of them.

This package is the only place that touches Numba or LLVM, and it imports Numba only when it has to compile.
"""

from hivcal.lanes.kernel import Constants, kernel
from hivcal.lanes.layout import Layout, Record, Shapes, Table, flat, zeros
from hivcal.lanes.maths import Number, ceil, exp, floor, log, log1p, maximum, minimum, ratio, sqrt, where

__all__ = [
    "Constants",
    "Layout",
    "Number",
    "Record",
    "Shapes",
    "Table",
    "ceil",
    "exp",
    "flat",
    "floor",
    "kernel",
    "log",
    "log1p",
    "maximum",
    "minimum",
    "ratio",
    "sqrt",
    "where",
    "zeros",
]
