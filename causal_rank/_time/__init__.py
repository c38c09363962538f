"""Time: stamps, calendars, trials, windows, and where new rows lie beside fitted ones."""
