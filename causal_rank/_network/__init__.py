"""The detector: every ordered pair, its conditions, and the correction over all of them."""
