"""Index sets, the nodes they stand for, and the box they cover."""
