"""Estimators of one link."""
