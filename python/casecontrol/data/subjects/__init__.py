"""Data with one row per person: its columns, their roles, and counting or modelling them."""
