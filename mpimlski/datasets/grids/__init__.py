"""Tables as samples for a grid: rows at its nodes, or rows elsewhere that are resampled to them."""
