"""A check of a finished population, by routes that owe nothing to its path.

Replicates share their levels and their proposals, so they can all be wrong together. Multi-start optimisation looks for
modes that they lost, and bridge sampling estimates each mode's mass.
"""
