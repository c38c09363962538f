"""Holds only a name that estimators stored by version 0.2.0 refer to."""
