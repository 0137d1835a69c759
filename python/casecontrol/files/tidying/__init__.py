"""From the cells of any format to a clean frame."""
