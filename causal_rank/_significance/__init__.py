"""Tests of one link. They drive any measure through its interface."""
