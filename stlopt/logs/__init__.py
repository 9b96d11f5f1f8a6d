"""Reading logs: cells, layout, columns and time."""
