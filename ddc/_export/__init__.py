"""A control law as C, from template files."""
