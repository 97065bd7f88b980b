"""Answers from a fitted model: integrals, variances, sensitivity indices and pictures."""
