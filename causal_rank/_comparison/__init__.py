"""Whether the links differ between conditions."""
