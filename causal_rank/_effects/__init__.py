"""What a link does to its target: its sign, slope, gain and shape."""
