"""The goal of `calibrate`: the inputs that explain measurements of the outputs."""
