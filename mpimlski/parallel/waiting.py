"""This module tells the user what a long wait is for."""

import sys

PATIENCE_SECONDS = 10.0
"""Waits shorter than this are not reported."""


def say_waiting(what: str) -> None:
    """Reports a wait from whichever rank is waiting. It writes to standard error, so that JSON output stays valid."""
    sys.stderr.write(f"waiting for {what}\n")
    sys.stderr.flush()
