"""Every run that was made for an output: the samples, the journal that keeps them, and whose they are."""
