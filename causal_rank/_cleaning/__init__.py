"""What a series seems to owe to its scale, its sensor or the clock, and not to another series."""
