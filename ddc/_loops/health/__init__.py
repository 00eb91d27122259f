"""Whether the plant behind a new log is still the one that a controller was designed for."""
