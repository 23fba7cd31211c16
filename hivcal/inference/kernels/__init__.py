"""Markov kernels. Each adapts to an ensemble of particles, and steps it without changing its distribution."""
