"""Text files: their encoding, their layout and their rows."""
