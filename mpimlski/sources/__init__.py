"""This package evaluates the sources of samples: Python functions, external commands and tables of results."""
