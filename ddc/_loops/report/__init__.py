"""A design as one HTML page, for a reader who does not know the library."""
