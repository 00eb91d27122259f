"""The design of a dynamic controller, as the sections of a file."""
