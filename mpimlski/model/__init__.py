"""This package evaluates, analyses, saves and exports a fitted model. It knows the methods through `Record`."""
