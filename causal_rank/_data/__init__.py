"""From what the user has to a `Recording`: named series, their trials and their clock."""
