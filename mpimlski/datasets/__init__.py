"""This package turns tables of results into a problem to fit: its inputs, its box and its samples."""
