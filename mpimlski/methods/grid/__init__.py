"""Multilevel interpolation on grids. multilevel.py has the algorithm of the paper."""
