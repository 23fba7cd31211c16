"""The shape of a distribution, as its particles and a few gradients show it."""
