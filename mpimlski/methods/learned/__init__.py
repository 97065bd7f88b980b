"""Kernels whose anisotropy is learned from the samples, on sites that are chosen to suit them."""
