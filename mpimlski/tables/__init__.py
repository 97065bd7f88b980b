"""This package reads and writes tables of numbers, in the formats that people save, for all commands."""
