"""This package reads the measurements for a calibration, and matches them to the outputs of a source."""
