"""The goal of `optimize`: the best design in the fewest runs."""
