"""Fit exponential random graph models by Equilibrium Expectation."""
