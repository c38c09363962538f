"""Forecast one target from the cleaned past of all series. docs/method.md describes it."""
