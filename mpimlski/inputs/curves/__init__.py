"""Curves: as runs give them (`traces`), where they are resampled (`abscissae`), and among the outputs (`naming`)."""
