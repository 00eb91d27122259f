"""The design of a gain, as the sections of a file."""
