"""Reads and checks what users write: studies, priors, targets, parameter sets and scenarios. None of it runs code."""
