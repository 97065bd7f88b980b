"""Saying what a long wait is for."""

import sys

PATIENCE_SECONDS = 10.0
"""A shorter wait needs no word."""


def say_waiting(what: str) -> None:
    """On any rank, since only the one that waits knows why; and to standard error, so that JSON stays JSON."""
    sys.stderr.write(f"waiting for {what}\n")
    sys.stderr.flush()
