"""Whole runs: from options, through sampling and fitting, to a saved model."""
