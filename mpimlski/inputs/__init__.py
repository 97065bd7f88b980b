"""This package describes the inputs: their names, bounds and distributions, and their map to the unit cube."""
