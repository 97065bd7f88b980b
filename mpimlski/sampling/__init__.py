"""Where samples come from: Python functions, external commands and tables."""
