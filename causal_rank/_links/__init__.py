"""Examine all links into one target, by the forecast, the linear model or a measure."""
