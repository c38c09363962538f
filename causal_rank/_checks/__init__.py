"""Judge the series of a recording: which can have no link, and which get a warning."""
