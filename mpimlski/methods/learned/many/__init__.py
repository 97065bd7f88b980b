"""This package fits many outputs as principal components, point by point, or aligned, as validation favours."""
