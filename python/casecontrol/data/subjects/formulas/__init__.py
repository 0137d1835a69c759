"""Model terms from a formula, through the `formula` extra."""
