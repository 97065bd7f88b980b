"""This package words and draws what a fit tells its user. It has no influence on the fit."""
