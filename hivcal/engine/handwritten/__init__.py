"""The adapter for kernels that are written by hand, with all that only they need.

Flows say where infection leads, and can't index out of bounds. A kernel says neither, so it is tried out to learn both.
"""
