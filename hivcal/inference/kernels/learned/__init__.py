"""Moves that follow a surrogate of the model, and simulate only where they end."""
