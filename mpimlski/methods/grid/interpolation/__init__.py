"""The serial mathematics: sub-grid solves, and sums of their interpolants."""
