"""The multilevel iteration, spread over the ranks."""
