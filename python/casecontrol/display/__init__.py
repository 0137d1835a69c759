"""Numbers, tables and figures for people to read. This package calculates no statistics."""
