"""Writing files whole or not at all, and reading HDF5 with care."""
