"""What a pair estimator hands the detector: a way to examine all links into one target."""
