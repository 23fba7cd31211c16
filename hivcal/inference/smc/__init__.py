"""The parts of sequential Monte Carlo: a population, its moves at one level, and the test of its equilibrium."""
