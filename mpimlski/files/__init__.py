"""This package writes files atomically, and reads HDF5 files that may be damaged."""
