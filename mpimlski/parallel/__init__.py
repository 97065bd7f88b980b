"""The communicator, and how work is shared. Only this package imports mpi4py."""
