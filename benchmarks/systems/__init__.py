"""Simulated systems, each a function of a NumPy generator."""
