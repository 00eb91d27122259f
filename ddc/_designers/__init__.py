"""The public designers, one to a file."""
