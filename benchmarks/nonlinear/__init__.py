"""Regions of attraction of nonlinear plants: their areas, and a hunt for a false one."""
