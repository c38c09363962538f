"""Estimates of conditional mutual information. They know arrays only."""
