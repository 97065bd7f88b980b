"""This package holds the acquisition functions, which say what a run would be worth, and their optimiser."""
