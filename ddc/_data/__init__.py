"""The public datasets, and their diagnosis."""
