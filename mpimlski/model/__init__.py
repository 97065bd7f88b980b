"""A fitted model: its values, statistics, pictures and files. `Record` is all that it knows of the methods."""
