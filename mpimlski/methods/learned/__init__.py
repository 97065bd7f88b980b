"""This package fits Gaussian processes, whose kernels are learned from the samples, to scattered runs."""
