"""This package holds the goal of `optimize`: constrained Bayesian optimisation with trust regions."""
