"""The adapter for kernels that are written by hand, with all that only they need.

Flows say where infection leads, and have the levers by which PrEP acts. A kernel needn't, so it is probed to find out.
"""
