"""This package runs an external program as a source: it writes input decks, starts processes and reads the results."""
