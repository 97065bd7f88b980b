"""This package handles curves, or functional outputs: a run's own rows, their resampling, and the points' names."""
