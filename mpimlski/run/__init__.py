"""A whole run. loop.py is its heart; the rest sets a run up and keeps its result."""
