"""Reading measurements, and matching them to the outputs of a source."""
