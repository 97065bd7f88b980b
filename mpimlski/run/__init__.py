"""This package carries out a fit. loop.py has its loop, and the other modules set it up and save its result."""
