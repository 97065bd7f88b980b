"""This package wraps the MPI communicator and shares work among the ranks. No other package imports mpi4py."""
