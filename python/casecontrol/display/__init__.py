"""Numbers, tables and figures for people to read. Knows nothing of the statistics."""
