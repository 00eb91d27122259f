"""Data and a noise bound in; the set of plants that explain them out."""
