"""Many outputs: as principal components, point by point, or aligned; whichever predicts unseen runs best."""
