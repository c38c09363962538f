"""The core types: a recording prepared for a measure, and the links that it is asked about."""
