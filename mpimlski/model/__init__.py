"""A fitted model: using it, and its file. `Record` is all that it knows of the methods."""
