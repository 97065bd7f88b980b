"""The experiments of Georgoulis, Levesley and Subhan (2013). tables.csv holds their published values."""
