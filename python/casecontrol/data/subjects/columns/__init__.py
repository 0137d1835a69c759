"""From a frame's cells to what each column means. No other code looks at raw values."""
