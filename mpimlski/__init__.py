"""Surrogates of expensive functions by multilevel sparse kernel-based interpolation."""

__version__ = "0.1.0"
