"""This package draws pictures with matplotlib, which is an optional dependency."""
