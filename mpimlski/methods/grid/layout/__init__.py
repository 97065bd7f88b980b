"""Index sets, and the nodes that they stand for."""
