"""Moves that go by the population's own shape."""
