"""The goal of `risk`: the probability that a condition holds, under the inputs' distributions."""
