"""From a frame's cells to what each column means. Nothing outside looks at raw values."""
