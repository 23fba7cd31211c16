"""Programmes, what is asked of a budget, and spending as a scenario's change, as users write them."""
