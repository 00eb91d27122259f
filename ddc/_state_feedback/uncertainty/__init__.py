"""Data and a noise model in; the set of plants that explain them out."""
