"""This package exports a model as one C99 file: its numbers as tables, followed by the code that reads them."""
