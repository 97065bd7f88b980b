"""This package holds the goal of `calibrate`: Bayesian calibration on an emulator that is refined as it goes."""
