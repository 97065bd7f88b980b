"""The inputs: their names and bounds, and the maps to the unit cube."""
