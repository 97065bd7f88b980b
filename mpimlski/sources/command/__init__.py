"""An external program as a source: its command line and decks, its processes, and reading its results."""
