"""What a run tells its user. It watches, and decides nothing."""
