"""This package repeats the experiments of Georgoulis, Levesley and Subhan (2013). tables.csv has their values."""
