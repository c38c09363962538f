"""Regimes: stretches of time, or ranges of one series, in which the links have other weights."""
