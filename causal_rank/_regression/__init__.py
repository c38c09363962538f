"""Forecast one target from the past of all series, and test what each adds. See docs/method.md."""
