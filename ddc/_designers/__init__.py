"""Specifications that compose the layers above into a design."""
